// Builds dist/. Loading a thousand small files took most of a command's time, so davit's code is bundled.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

// These load at every start, or come only as ES modules. Other libraries stay where npm puts them.
const BUNDLED = [
  '@noble/ciphers',
  'age-encryption',
  'ipaddr.js',
  'p-limit',
  'picomatch',
  'shamir-secret-sharing',
  'simple-git',
  'yaml',
  'zod',
];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const PRELUDE = "'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;";

// Each output lies as deep as its source, so that `packagePath` holds for both.
const common = {
  bundle: true,
  // In one ES module, every library would load at the start.
  format: 'cjs',
  platform: 'node',
  target: 'node20.19',
  define: { 'import.meta.url': 'bundleUrl' },
  logLevel: 'warning',
};

rmSync('dist', { recursive: true, force: true });
await build({
  ...common,
  entryPoints: ['src/package/bundle.ts'],
  outfile: 'dist/package/bundle.cjs',
  banner: { js: PRELUDE },
});
await build({
  ...common,
  entryPoints: ['src/cli/main.ts'],
  outfile: 'dist/cli/main.cjs',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  // `runBundle` runs it as a script, which has no `import()`.
  supported: { 'dynamic-import': false },
  banner: { js: `(function (require, __filename) { ${PRELUDE}` },
  footer: { js: '})' },
  // V8 reads all of it at each start, and keeps it in memory. Names stay, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
});
// Without the cache davit only starts more slowly, so a failure here is none of the build.
spawnSync(process.execPath, ['scripts/code-cache.js'], { timeout: 60_000 });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'dashboard'], { stdio: ['ignore', 2, 2] });
