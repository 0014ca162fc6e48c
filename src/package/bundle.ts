import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { packagePath } from './files.js';

const BUNDLE = packagePath('dist/cli/main.cjs');
/** Made by the build. V8 ignores one from another version of itself, and then compiles as usual. */
export const CODE_CACHE = packagePath('dist/cli/main.cache');

/** Runs davit. Compiling it would be a third of a short command's time. */
export function runBundle(): Script {
  const script = new Script(readFileSync(BUNDLE, 'utf8'), {
    filename: BUNDLE,
    cachedData: existsSync(CODE_CACHE) ? readFileSync(CODE_CACHE) : undefined,
  });
  script.runInThisContext()(createRequire(BUNDLE), BUNDLE);
  return script;
}
