// Builds dist/. Loading a thousand small files took most of a command's time, so davit's code is bundled.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

// These load at every start, or come only as ES modules. Other libraries stay where npm puts them.
const BUNDLED = ['@noble/ciphers', 'p-limit', 'simple-git', 'yaml', 'zod'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: ['src/cli/main.ts'],
  // As deep as the sources, so that `packagePath` holds for both.
  outfile: 'dist/cli/main.cjs',
  bundle: true,
  // In one ES module, every library would load at the start.
  format: 'cjs',
  platform: 'node',
  target: 'node20.19',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: "'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;" },
  // V8 reads all of it at each start, and keeps it in memory. Names stay, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
  logLevel: 'warning',
});
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'dashboard'], { stdio: ['ignore', 2, 2] });
