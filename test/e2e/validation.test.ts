import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith, SAVED_AS } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import { newAgeKey, sopsFile } from '../support/sops.js';
import { read, webWith } from '../support/validation.js';

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

async function validate(cwd: string, ...args: string[]) {
  const env = { DOCKER_HOST: `unix://${cwd}/no-engine.sock` };
  const { code, stdout } = await attempt([process.execPath, DAVIT, 'validate', '--json', ...args], { cwd, env });
  return { code, ...JSON.parse(stdout) };
}

describe('davit validate, with no agent, config or engine', () => {
  test('reports every error and warning at once, each by line', async () => {
    const text = `services:
  web:
    image: web:1
    restart: always
    prots: ["8080:80"]
    depends_on: [bd]
  db:
    image: postgres:17
    restart: always
    ports: ["8080:80"]
    environment:
      POSTGRES_PASSWORD: \${DB_PASSWORD:?pick one}
x-davit:
  sites:
    - service: wbe
      host: not a host
`;
    const { code, ok, problems } = await validate(folderWith({ 'compose.yaml': text }), '.');
    const error = (line: number, message: string) => ({
      severity: 'error',
      file: 'compose.yaml',
      line,
      message: expect.stringContaining(message),
    });
    expect([code, ok]).toEqual([1, false]);
    expect(problems.filter(({ severity }: { severity: string }) => severity === 'error')).toEqual([
      error(5, 'Unknown key "prots". Did you mean "ports"?'),
      error(6, 'web uses "bd", which is not under the top-level services. Did you mean "db"?'),
      error(10, 'db and web both publish port 8080'),
      error(12, 'The required variable DB_PASSWORD is not set (pick one)'),
      error(15, 'There is no service "wbe". Did you mean "web"?'),
      error(16, 'host: expected a host name'),
    ]);
    expect(problems).toContainEqual(expect.objectContaining({ severity: 'warning', line: 10 }));
  });

  test('takes a Compose file by any name, and warnings alone pass', async () => {
    const folder = folderWith({ 'stack/prod.yml': 'services:\n  web:\n    image: web:1\n' });
    expect(await validate(folder, 'stack/prod.yml')).toMatchObject({
      code: 0,
      ok: true,
      problems: [{ severity: 'warning', file: 'prod.yml', line: 2 }],
    });
  });

  test("uses the agent's secrets where davit.yaml is at hand", async () => {
    const files = {
      'davit.yaml': '',
      'secrets/wiki.env': 'WHO=me',
      'wiki/compose.yaml': webWith('user: ${WHO:?}')['compose.yaml'],
    };
    expect(await validate(folderWith(files), 'wiki')).toEqual({ code: 0, ok: true, problems: [] });
  });
});

test.each<[string, string, RegExp]>([
  ['ports: 80', '', /^compose.yaml:5: Compose says: .*ports/],
  ['ports:\n  - 80:80\n  - 80:eighty', '', /^compose.yaml:7: Compose says: .*eighty/],
  ['stop_grace_period: soon', '', /^compose.yaml:5: Compose says: .*soon/],
  ['healthcheck:\n  intervall: 5s', '', /^compose.yaml:6: .*Did you mean "interval"/],
  ['user: ${A', '', /^compose.yaml:5: Compose says: .*interpolation/],
  ['volumes:\n  - data:/data', '', /^compose.yaml:6: web uses "data", which is not under the top-level volumes/],
  ['networks: [back]', 'networks:\n  bakc:', /^compose.yaml:5: .*Did you mean "bakc"/],
  ['container_name: app', '  db:\n    image: db:1\n    container_name: app', /^compose.yaml:8: .*already in use/],
  ['depends_on: [db]', '  db:\n    image: db:1\n    profiles: [dev]', /^compose.yaml:[25]: .*db/],
  ['', '  db:\n    image: db:1\n    restart: Always', /^compose.yaml:8: "Always" is no restart policy/],
  ['depends_on: [web]', '', /^compose.yaml:2: Compose says: .*cycle/],
  ['extends: { file: base.yaml, service: a }', '', /^compose.yaml:5: base.yaml does not exist/],
  ['', '  db:\n    restart: always', /^compose.yaml:6: Compose says: .*neither an image nor a build/],
  ['', 'volume:\n  data:', /^compose.yaml:6: .*Did you mean "volumes"/],
  ['', 'x-davit:\n  jobs:\n    - { name: a, service: wbe }', /^compose.yaml:8: .*Did you mean "web"/],
  ['', 'x-davit:\n  jobs:\n    - { name: a, service: web }', /^compose.yaml:8: .*it needs a command/],
  [
    '',
    '  cli:\n    image: cli:1\n    profiles: [tools]\nx-davit:\n  jobs:\n    - { name: a, service: cli }',
    /^compose.yaml:11: cli is in a Compose profile .* scale: 0/,
  ],
  ['', 'ports: [80]', /^compose.yaml:6: Unknown key "ports". It belongs under services.NAME\./],
  ['sites: []', '', /^compose.yaml:5: Unknown key "sites".* belongs under x-davit in/],
  ['', 'x-davit:\n  site: []', /^compose.yaml:7: .*Did you mean "sites"/],
  [
    '',
    'x-davit:\n  sites:\n    - host: a\n    - { host: b, aliases: [a] }',
    /^compose.yaml:9: The host a is used twice/,
  ],
  ['', 'x-davit:\n  sites:\n    - static: dist', /^compose.yaml:8: dist is not in the repo/],
  [
    '',
    'x-davit:\n  sites:\n    - routes:\n        - { path: /a, service: api }',
    /^compose.yaml:9: There is no service "api"/,
  ],
  [
    '',
    'x-davit:\n  sites:\n    - { prot: 1, routes: [{ path: /a, service: web }] }',
    /^compose.yaml:8: Unknown key "prot"/,
  ],
  [
    'scale: 2',
    'x-davit:\n  sites:\n    - { service: web, load_balancing: { weights: [1] } }',
    /^compose.yaml:8: .*2 replicas/,
  ],
  ['', 'x-davit:\n  sites:\n    - snippet: "}"', /^compose.yaml:8: The snippet would leave its site block/],
])('error: %j %j', async (lines, rest, message) => {
  expect((await read(webWith(lines, rest))).errors).toEqual(like(message));
});

test("a circle that Compose refuses does not hide the site's mistakes", async () => {
  const rest =
    '  db:\n    image: db:1\n    network_mode: service:web\nx-davit:\n  sites:\n    - { service: web, prot: 80 }';
  const { errors } = await read(webWith('network_mode: service:db', rest));
  expect(errors).toEqual(like(/Compose says: .*cycle/, /:11: Unknown key "prot"/));
});

test('each warning names its line and its fix, and none shows a password', async () => {
  const text = `services:
  db:
    image: postgres
    privileged: true
    ports: ["5432:5432"]
    environment:
      - POSTGRES_PASSWORD=correct-horse
      - PASSWORD_FILE=/run/secrets/a
      - TZ=\${ZONE}
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
    env_file: db.env
x-davti: {}
`;
  const { errors, warnings } = await read({ 'compose.yaml': text });
  expect(errors).toEqual([]);
  expect(warnings).toEqual(
    like(
      /:2: db has no restart policy.* Add restart/,
      /:3: postgres has a floating tag.* Pin/,
      /:4: db is privileged/,
      /:5: The database port 5432 is open to all interfaces.* 127.0.0.1:5432:5432/,
      /:5: db will be held.* because it publishes port 5432/,
      /:7: POSTGRES_PASSWORD is a literal password/,
      /:9: ZONE is not set/,
      /:11: db has the Docker socket/,
      /:12: db.env does not exist/,
      /:13: x-davti is ignored. Did you mean "x-davit"/,
    ),
  );
  expect(warnings.join()).not.toContain('correct-horse');
});

test('a problem is placed in the override, included or extended file that has it', async () => {
  const { errors, warnings } = await read({
    'docker-compose.yml': 'include: [db/db.yaml]\nservices:\n  web:\n    extends: { file: base.yaml, service: base }\n',
    'docker-compose.override.yml': 'services:\n  web:\n\n    privileged: true\n',
    'base.yaml': 'services:\n  base:\n    image: web:1\n    restart: always\n    usr: me\n',
    'db/db.yaml': 'services:\n  db:\n    restart: always\n    image: db\n',
  });
  expect(errors).toEqual(like(/^base.yaml:5: Unknown key "usr"/));
  expect(warnings).toEqual(
    like(/^db\/db.yaml:4: db has a floating tag/, /^docker-compose.override.yml:4: web is privileged/, /held/),
  );
});

test.each([
  ['web.env', 'B="hunter2', 'Expected KEY=value'],
  ['.env', 'B="hunter2', 'Expected KEY=value'],
  ['web.env', 'hunter2!=x', 'Expected KEY=value'],
  ['web.env', 'B=hunter2${', 'Put a value with $ in single quotes'],
  ['.env', 'B=hunter2${', 'Put a value with $ in single quotes'],
])('in %s, the line %s is named and not quoted', async (file, line, message) => {
  const { errors } = await read({ ...webWith('env_file: web.env'), 'web.env': '', [file]: `A=1\n${line}\n` });
  expect(errors).toEqual(like(new RegExp(`^${file}:2: `)));
  expect(errors[0]).toContain(message);
  expect(errors[0]).not.toContain('hunter2');
});

test.each([
  ['only a Dockerfile', { Dockerfile: 'FROM scratch' }],
  ['only a static site', { 'compose.yaml': 'x-davit:\n  sites:\n    - static: .\n' }],
  ['no services', { 'compose.yaml': 'services: {}\nx-davit:\n  sites:\n    - static: .\n' }],
  [
    'an old version key and the tags of a merge',
    { 'compose.yaml': 'version: "3"\nservices:\n  a:\n    image: a:1\n    restart: always\n    ports: !reset []\n' },
  ],
])('an app with %s has no problem', async (_name, files) => {
  expect(await read(files)).toMatchObject({ model: { name: 'blog' }, errors: [], warnings: [] });
});

test.each(Object.entries(SAVED_AS))('Compose and env files saved as %s give the same', async (_name, save) => {
  const { model, errors } = await read({
    'compose.yaml': save(webWith('env_file: web.env\nuser: ${WHO}\ncommand:\n  - |\n    a\n    é')['compose.yaml']),
    '.env': save('WHO=zoë\n'),
    'web.env': save('A=1\nB=2\n'),
  });
  expect(errors).toEqual([]);
  expect(model?.services.web).toMatchObject({ user: 'zoë', command: ['a\né\n'], environment: { A: '1', B: '2' } });
});

describe('secrets', () => {
  const VALUE = 'a$b ${C} "d" \'e\' \\n\nline two #f\\';
  const app = webWith('env_file: [.env]\nenvironment:\n  COPY: ${KEY}');

  test('pass through Compose intact, and win over .env', async () => {
    const { model } = await read({ ...app, '.env': 'KEY=default' }, { secrets: { KEY: VALUE } });
    expect(model?.services.web.environment).toEqual({ KEY: VALUE, COPY: VALUE });
  });

  test('stay text where they look like something else', async () => {
    const lookalikes = [
      `0x${'ab'.repeat(20)}`,
      '1234e567',
      '9'.repeat(400),
      '0o77777777777777777777777',
      '007',
      '1_000',
      '1e3',
      'no',
      '~',
      '2026-01-02',
      '<<',
      ' a ',
      'a\u2028b',
      ' a\n b\n\n',
    ];
    const secrets = Object.fromEntries(lookalikes.map((value, index) => [`KEY_${index}`, value]));
    expect((await read(webWith('env_file: [.env]'), { secrets })).model?.services.web.environment).toEqual(secrets);
  });

  test('come from a SOPS file, which stays closed with no key', async () => {
    const [key, value] = [await newAgeKey(), VALUE.replace('\\n', '')];
    // sops takes only one line for a value.
    const line = `KEY=${JSON.stringify(value)}`;
    const files = { ...app, 'secrets.sops.env': await sopsFile('a.env', `${line}\n`, [key]) };
    const { model } = await read(files, { ageKeyFile: join(folderWith({ 'age.key': key }), 'age.key') });
    expect(model?.services.web.environment).toEqual({ KEY: value, COPY: value });
    expect(await read(files)).toMatchObject({ errors: [], warnings: like(/^secrets.sops.env:1: Encrypted with SOPS/) });
  });

  test('that stay closed do not make a site that uses them look wrong', async () => {
    const sealed = await sopsFile('a.yaml', { HASH: 'x' }, [await newAgeKey()]);
    const site = 'x-davit:\n  sites:\n    - basic_auth:\n        users:\n          me: ${HASH}';
    expect((await read({ ...webWith('', site), 'secrets.sops.yaml': sealed })).errors).toEqual([]);
  });

  test("never come from the agent's own environment", async () => {
    const { model } = await read(webWith('environment:\n  - PATH\n  - COPY=${PATH}'));
    expect(model?.services.web.environment).toEqual({ COPY: '' });
  });
});

test.each([
  [8080, [/held/, /^compose.yaml:8: 8080 is the published port.*port: 3000/]],
  [3000, [/held/]],
])('a site at port %i of a service that publishes 8080:3000', async (port, expected) => {
  const { warnings } = await read(webWith('ports: ["8080:3000"]', `x-davit:\n  sites:\n    - port: ${port}\n`));
  expect(warnings).toEqual(like(...expected));
});

test.each([{}, { 'x-davit': { sites: [{ service: 'web' }] } }])(
  'with %j, only a service that davit does not restart is said to have no restart policy',
  async (top) => {
    const services = {
      web: { image: 'web:1', expose: [8080], depends_on: ['db'] },
      db: { image: 'postgres:17' },
      cache: { image: 'redis:8' },
      tools: { image: 'tools:1', scale: 0 },
    };
    const { warnings } = await read({ 'compose.yaml': { services, ...top } });
    expect(warnings.filter((text) => text.includes('restart policy'))).toEqual(like(/: cache has no restart policy/));
  },
);
