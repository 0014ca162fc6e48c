import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { packagePath } from './files.js';

const BUNDLE = packagePath('dist/cli/main.cjs');
const THIS_NODE = [process.version, process.platform, process.arch, statSync(process.execPath).size].join('-');
/** Made by the build, and for its Node alone: a tarball may go to a Raspberry Pi, where a laptop's cache could crash V8. */
export const CODE_CACHE = packagePath(`dist/cli/${THIS_NODE}.cache`);

/** Runs davit. Compiling it would be a third of a short command's time. */
export function runBundle(): Script {
  const script = new Script(readFileSync(BUNDLE, 'utf8'), {
    filename: BUNDLE,
    cachedData: existsSync(CODE_CACHE) ? readFileSync(CODE_CACHE) : undefined,
  });
  script.runInThisContext()(createRequire(BUNDLE), BUNDLE);
  return script;
}
