import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { userInfo } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { loadConfig } from '../../config/load.js';
import { hostname } from '../../config/schema/values.js';
import { DavitError } from '../../errors/failure.js';
import { packagePath } from '../../package/files.js';

export interface InitOptions {
  domain: string;
  repo?: string;
  tls?: string;
  backups?: string;
  systemd?: boolean;
}

const PRIVATE_DOMAIN = /^[^.]+$|\.(localhost|local|lan|home|internal|test|example|invalid|arpa)$/;

function fromSample(name: string, values: Record<string, string>): string {
  return readFileSync(packagePath(`packaging/init/${name}.in`), 'utf8').replace(
    /@(\w+)@/g,
    (match, key) => values[key] ?? match,
  );
}

function create(path: string, content: string): void {
  const present = existsSync(path);
  mkdirSync(dirname(path), { recursive: true });
  if (!present) writeFileSync(path, content, { flag: 'wx' });
  console.log(`${present ? 'Kept the existing' : 'Wrote'} ${relative('.', path)}`);
}

function addSecrets(folder: string, names: string[]): void {
  const path = join(folder, '.env');
  const present = existsSync(path) ? readFileSync(path, 'utf8') : '';
  const lines = names
    .filter((name) => !present.includes(`${name}=`))
    .map((name) => `${name}=${randomBytes(32).toString('hex')}\n`);
  appendFileSync(path, (present && !present.endsWith('\n') ? '\n' : '') + lines.join(''), { mode: 0o600 });
  console.log(`Wrote ${relative('.', path)}, with a random webhook secret, admin token and backup password`);
}

function writeUnit(file: string): void {
  const config = loadConfig(file);
  // systemd reads % and $ even inside quotes.
  const word = (text: string): string => JSON.stringify(text).replaceAll('%', '%%');
  const command = [process.execPath, realpathSync(packagePath('bin/davit.js')), 'serve', '--config', file];
  const roots = [...config.profiles.values()]
    .filter(({ docker }) => !docker.startsWith('ssh://'))
    .map(({ root }) => root);
  const writable = [config.folder, config.data_dir, ...roots];
  for (const path of [config.data_dir, ...roots])
    mkdirSync(path, { recursive: true, mode: path === config.data_dir ? 0o700 : 0o755 });
  const values = {
    user: userInfo().username,
    command: command.map((each) => word(each).split('$').join('$$')).join(' '),
    writable: writable.map((path) => word(`-${path}`)).join(' '),
    data: word(`BUILDX_CONFIG=${join(config.data_dir, 'buildx')}`),
  };
  create(join(config.folder, 'davit.service'), fromSample('davit.service', values));
  console.log(
    `\nTo start it now and at boot:\n  sudo cp ${relative('.', join(config.folder, 'davit.service'))} /etc/systemd/system/\n  sudo systemctl enable --now davit`,
  );
}

function printNextSteps(file: string, options: InitOptions): void {
  const { listen, webhook_secret } = loadConfig(file);
  console.log(`
Add a webhook to the repo, under Settings > Webhooks in Gitea, Forgejo, GitHub or GitLab:
  URL           http://${listen}/webhook
  Content type  application/json
  Secret        ${webhook_secret}
  Events        push

A forge on another machine cannot reach ${listen}: set public_url or listen in davit.yaml, or use poll.
Next: ${options.repo ? '' : 'add a repo under sources in davit.yaml, then '}run \`davit serve\`.`);
}

async function askForRepository(): Promise<string | undefined> {
  if (!process.stdin.isTTY || !process.stdout.isTTY) return undefined;
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const question = 'Back up every night? Give a folder on another disk or a restic URL, or nothing to decide later: ';
  return (await terminal.question(question).finally(() => terminal.close())).trim() || undefined;
}

function backupLines(repository?: string): string {
  const place = repository && (/^\w+:/.test(repository) ? repository : resolve(repository));
  const lines = [
    'backups:',
    `  repository: ${JSON.stringify(place ?? '/mnt/backup/davit')}`,
    '  password: ${DAVIT_BACKUP_PASSWORD}',
    '  schedule: "0 3 * * *"',
    '  drill: "0 5 * * 0"',
    ...(place?.startsWith('sftp:')
      ? ['  ssh: { identity_file: keys/backup, known_hosts_file: keys/known_hosts }']
      : []),
  ];
  return lines.map((line) => (place ? line : `# ${line}`)).join('\n');
}

function printBackupAdvice(repository?: string): void {
  const offer = repository
    ? 'Backups run every night.'
    : 'There are no backups yet. To get them, uncomment backups in profiles/home.yaml.';
  console.log(
    `\n${offer}\nKeep a copy of DAVIT_BACKUP_PASSWORD, from .env, away from this machine: no backup opens without it.`,
  );
}

export async function init(path: string, options: InitOptions): Promise<void> {
  const file = resolve(path);
  const folder = dirname(file);
  const { data: domain } = hostname.safeParse(options.domain);
  if (!domain || isIP(domain))
    throw new DavitError(
      `"${options.domain}" is not a domain. Give one such as home.example.com, with no scheme or port.`,
    );
  if (existsSync(file) && !options.systemd)
    throw new DavitError(
      `${path} is already there, and init never overwrites. Edit it, or run init in another folder.`,
    );
  if (!existsSync(file)) {
    const repo = options.repo && (existsSync(options.repo) ? resolve(options.repo) : options.repo);
    const sources = repo ? `  - repo: ${JSON.stringify(repo)}` : '  # - repo: https://git.example.com/me/blog.git';
    const root = process.getuid?.() === 0 ? '/srv/davit' : join(folder, 'root');
    const tls = options.tls ?? (PRIVATE_DOMAIN.test(domain) ? 'internal' : 'acme');
    const repository = options.backups ?? (await askForRepository());
    create(file, fromSample('davit.yaml', { sources }));
    create(
      join(folder, 'profiles/home.yaml'),
      fromSample('home.yaml', { domain, tls, root: JSON.stringify(root), backups: backupLines(repository) }),
    );
    create(join(folder, '.gitignore'), '.env\ndata/\nroot/\nsecrets/\nkeys/\n');
    mkdirSync(join(folder, 'secrets'), { recursive: true, mode: 0o700 });
    addSecrets(folder, ['DAVIT_WEBHOOK_SECRET', 'DAVIT_ADMIN_TOKEN', 'DAVIT_BACKUP_PASSWORD']);
    printBackupAdvice(repository);
    printNextSteps(file, options);
  }
  if (options.systemd) writeUnit(file);
}
