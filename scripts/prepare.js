// Builds dist/ when npm installs a checkout or a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const run = (...args) => execFileSync(process.execPath, args, { stdio: ['ignore', 2, 2] });

// For a global install from git, npm prepares a temporary clone with --global still set. So the clone gets no compiler,
// and without --install-links it is linked where the package is about to be unpacked.
if (!existsSync('node_modules/typescript')) {
  if (process.env.npm_config_global && !process.env.npm_config_install_links) {
    console.error('Run `npm ci` here first, or add --install-links to this npm install --global.');
    process.exit(1);
  }
  run(
    process.env.npm_execpath,
    'ci',
    '--global=false',
    '--location=project',
    '--include=dev',
    '--ignore-scripts',
    '--prefix',
    process.cwd(),
  );
}

run('scripts/build.js');
