// Runs `davit status` on a config with no engine, and saves what V8 has compiled by its end.
import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const { runBundle, CODE_CACHE } = createRequire(import.meta.url)('../dist/package/bundle.cjs');
const folder = mkdtempSync(join(tmpdir(), 'davit-build-'));
mkdirSync(join(folder, 'profiles'));
writeFileSync(join(folder, 'davit.yaml'), `webhook_secret: "${crypto.randomUUID()}"\nsources:\n  - { repo: ./app }\n`);
writeFileSync(join(folder, 'profiles/home.yaml'), `domain: home.test\ndocker: unix://${join(folder, 'no-engine')}\n`);

process.argv.splice(2, Infinity, 'status', '--config', join(folder, 'davit.yaml'));
const script = runBundle();
process.on('exit', () => {
  writeFileSync(`${CODE_CACHE}.new`, script.createCachedData());
  renameSync(`${CODE_CACHE}.new`, CODE_CACHE);
  rmSync(folder, { recursive: true });
});
