import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Agent } from '../../src/agent/agent.js';
import { loadConfig } from '../../src/config/load.js';
import { DavitError } from '../../src/errors/failure.js';
import { explainRelease } from '../../src/release/explain.js';
import { sleeper } from '../support/apps.js';
import { damagedData, fuzzing, RICH_STACK } from '../support/fuzz.js';
import { Homelab } from '../support/homelab.js';
import { attempt, docker, must } from '../support/processes.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const ENV = [
  'DB_USER=me',
  'DSN=postgres://${DB_USER}@db/app',
  'HASH="$$2y$$05"',
  "RAW='${DB_USER} # kept'",
  'export LINES="one\\ntwo" # dropped',
  'FALLBACK=${NOTHING:-other}',
].join('\n');
const VARIABLES = ['DSN', 'HASH', 'RAW', 'LINES', 'FALLBACK'];

const OPTIONS = {
  environment: [{ A: '${DSN}', B: 1, C: null }, ['HASH', 'D=$$HOME']],
  env_file: ['.env', [{ path: 'absent.env', required: false }]],
  working_dir: ['/tmp'],
  hostname: ['box'],
  labels: [{ mine: '$${kept}' }],
  restart: ['always', 'on-failure:3', 'no'],
  cap_drop: [['NET_RAW']],
  security_opt: [['no-new-privileges:true'], ['seccomp=./seccomp.json']],
  extra_hosts: [['nas:192.0.2.1']],
  dns_search: [['home.test']],
  tmpfs: [['/scratch:size=1m']],
  shm_size: ['8m'],
  ulimits: [{ nofile: { soft: 100, hard: 200 } }],
  sysctls: [{ 'net.ipv4.tcp_syncookies': 0 }],
  stop_grace_period: ['3s'],
  expose: [['53/udp']],
  logging: [{ driver: 'local' }],
  healthcheck: [{ test: ['CMD', 'true'], interval: '1h' }, { disable: true }],
  volumes: [['./data:/data', 'store:/store'], ['./note.txt:/note.txt:ro', '/cache'], [{ type: 'tmpfs', target: '/t' }]],
  networks: [['back'], { back: { aliases: ['alias'] }, default: null }],
  secrets: [VARIABLES, ['file', { source: 'DSN', target: 'dsn.txt', uid: '7', gid: '8', mode: 0o440 }]],
  configs: [['inline', { source: 'variable', target: '/etc/variable' }]],
};
const service = fc.record(
  Object.fromEntries(Object.entries(OPTIONS).map(([key, values]) => [key, fc.constantFrom(...values)])),
  { requiredKeys: [], noNullPrototype: true },
);
const third = fc.constantFrom(
  { network_mode: 'service:one' },
  { volumes_from: ['one:ro'] },
  { pid: 'service:one' },
  { deploy: { replicas: 2 }, user: '1000:1000' },
  { links: ['one:first'] },
);
const stack = fc.record({ one: service, two: service, three: third }).map(({ one, two, three }) => ({
  services: { one: sleeper(one), two: sleeper({ ...two, depends_on: ['one'] }), three: sleeper(three) },
  volumes: { store: null },
  networks: { back: { internal: true } },
  secrets: {
    file: { file: 'note.txt' },
    ...Object.fromEntries(VARIABLES.map((name) => [name, { environment: name }])),
  },
  configs: { inline: { content: 'for ${DB_USER}' }, variable: { environment: 'HASH' } },
}));

/** A project's containers, less what has to differ: IDs, the project's name and folder, and each tool's own labels. */
async function containersOf(project: string, folder: string) {
  const ids = (await docker('ps', '-aq', '--filter', `label=com.docker.compose.project=${project}`)).split('\n');
  const infos = JSON.parse(await docker('inspect', ...ids));
  const described = infos.map(async ({ Id, Name, Image, State, Config, HostConfig, Mounts, NetworkSettings }) => {
    const script =
      'for f in /run/secrets/* /inline /etc/variable; do [ ! -e $f ] || { stat -c "%n %u %g %a" $f; cat $f; }; done';
    const { Binds: _binds, Mounts: _mounts, Links: _links, ...host } = HostConfig;
    return {
      ...{ Name, Image, state: State.Status, host },
      config: {
        ...{ ...Config, Image: null, Env: (Config.Env ?? []).filter((each) => each.includes('=')).sort() },
        Labels: Object.entries(Config.Labels).filter(([key]) => !/^(davit|com\.docker)\./.test(key)),
      },
      mounts: Mounts.map(({ Type, Name, Source, Destination, RW }) => [Destination, Type, Name ?? Source, RW]).sort(),
      networks: Object.keys(NetworkSettings.Networks).sort(),
      files: await docker('exec', '-u', '0', Id, 'sh', '-c', script),
    };
  });
  let text = JSON.stringify((await Promise.all(described)).sort((a, b) => a.Name.localeCompare(b.Name)));
  for (const { Id, Name } of infos) text = text.replaceAll(Id, Name).replaceAll(Id.slice(0, 12), Name);
  // Compose 2 gives a network that was there already by its ID.
  for (const [name, { NetworkID }] of infos.flatMap((info) => Object.entries(info.NetworkSettings.Networks)))
    text = text.replaceAll(NetworkID, name);
  return JSON.parse(
    text
      .replaceAll(folder, 'FOLDER')
      .replaceAll(project, 'PROJECT')
      .replace(/[\da-f]{64}"/g, 'ID"'),
  );
}

test.each(fc.sample(stack, fuzzing(4)).map((each, index) => [index, each]))(
  'generated stack %i gets the containers that `docker compose up` gives it',
  async (index, compose) => {
    const seccomp = JSON.stringify({ defaultAction: 'SCMP_ACT_ALLOW' });
    const repo = await lab.repo(`both${index}`, {
      'compose.yaml': compose,
      '.env': ENV,
      'note.txt': 'note',
      'seccomp.json': seccomp,
    });
    const [project, folder] = [`plain${index}x${lab.suffix}`, join(lab.folder, `plain${index}`)];
    await must(['git', 'clone', '-q', repo.url, folder]);
    await must(['docker', 'compose', '-p', project, 'up', '-d'], { cwd: folder });
    await lab.ok('deploy', repo.name);
    expect(await containersOf(repo.name, join(lab.root, 'apps', repo.name))).toEqual(
      await containersOf(project, folder),
    );
    await attempt(['docker', 'compose', '-p', project, 'down', '-v'], { cwd: folder });
  },
);

test('a secret, a build secret and an included secret get the value that `environment` gets', async () => {
  const dockerfile_inline =
    'FROM busybox\nRUN --mount=type=secret,id=DSN --mount=type=secret,id=HASH cat /run/secrets/DSN /run/secrets/HASH >/built\n';
  const secrets = Object.fromEntries(VARIABLES.map((name) => [name, { environment: name }]));
  const web = sleeper({ image: undefined, build: { dockerfile_inline, secrets: ['DSN', 'HASH'] }, secrets: VARIABLES });
  const repo = await lab.repo('secrets', {
    '.env': ENV,
    'compose.yaml': { include: ['part/compose.yaml'], services: { web }, secrets },
    'part/.env': 'OWN=${DB_USER}-own\n',
    'part/compose.yaml': {
      services: { part: sleeper({ secrets: ['own'] }) },
      secrets: { own: { environment: 'OWN' } },
    },
  });
  await lab.ok('deploy', repo.name);
  const cat = (name: string, path: string) => docker('exec', `${repo.name}-${name}-1`, 'cat', path);
  expect(await Promise.all(VARIABLES.map((name) => cat('web', `/run/secrets/${name}`)))).toEqual([
    'postgres://me@db/app',
    '$2y$05',
    '${DB_USER} # kept',
    'one\ntwo',
    'other',
  ]);
  expect([await cat('web', '/built'), await cat('part', '/run/secrets/own')]).toEqual([
    'postgres://me@db/app$2y$05',
    'me-own',
  ]);
});

test('a dependency that is not required may fail, with a warning', async () => {
  const app = (required: boolean, version: number) => ({
    'compose.yaml': {
      services: {
        warm: { image: 'busybox', command: ['sh', '-c', 'echo no cache; exit 3'] },
        extra: { image: 'busybox', command: ['false'] },
        web: sleeper({
          environment: { version },
          depends_on: {
            warm: { condition: 'service_completed_successfully', required },
            extra: { condition: 'service_started', required: false },
          },
        }),
      },
    },
  });
  const repo = await lab.repo('optional', app(false, 1));
  const output = await lab.ok('deploy', repo.name);
  expect(output).toMatch(/not required\. The job warm failed with code 3.*no cache.*Live after/s);
  expect(output).toContain('not required. extra exited with code 1');
  await repo.commit(app(true, 2));
  const { code, stderr } = await lab.davit(['deploy', repo.name]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('The job warm failed with code 3')]);
});

test('an option that an existing network cannot take gets a warning', async () => {
  const app = (internal: boolean) => ({
    'compose.yaml': { services: { web: sleeper() }, networks: { default: { internal } } },
  });
  const repo = await lab.repo('sealed', app(false));
  expect(await lab.ok('deploy', repo.name)).not.toContain('exists with another');
  await repo.commit(app(true));
  expect(await lab.ok('deploy', repo.name)).toMatch(
    /compose.yaml:\d+: warning: The network \S+ exists with another internal/,
  );
});

test('a damaged Compose file gives a plan or a message, and never a crash', async () => {
  const files = { Dockerfile: 'ARG BASE\nFROM $BASE\n', '.env': 'KEY=value\n', 'public/index.html': '' };
  const repo = await lab.repo('fuzzed', { ...files, 'compose.yaml': RICH_STACK });
  await lab.ok('plan', repo.name);
  const agent = new Agent(loadConfig(join(lab.folder, 'davit.yaml')), console);
  const target = agent.store.targets.get({ app: repo.name, profile: 'home' });
  const outcomes = { planned: 0, refused: 0 };
  const property = fc.asyncProperty(damagedData(RICH_STACK), async (compose) => {
    const head = await repo.commit({ 'compose.yaml': JSON.stringify(compose, null, 1) });
    try {
      await explainRelease(
        agent.host('home'),
        { ...target, head },
        { config: agent.config, targets: agent.store.targets },
      );
      outcomes.planned++;
    } catch (error) {
      if (!(error instanceof DavitError)) throw error;
      outcomes.refused++;
    }
  });
  await fc.assert(property, { ...fuzzing(60), endOnFailure: true }).finally(() => agent.close());
  expect(Math.min(outcomes.planned, outcomes.refused)).toBeGreaterThan(5);
}, 1_800_000);
