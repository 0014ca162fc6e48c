import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderFiles } from '../../src/project/folder-files.js';
import { sitesFromLabels } from '../../src/project/labels/read.js';
import { loadProject } from '../../src/validation/load.js';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { hashOf } from '../support/labels.js';
import { attempt } from '../support/processes.js';
import { profileOf } from '../support/sections.js';

// These read files through the real Compose, and start no container.

const middlewares = { 'sso@file': { forward_auth: { app: 'authelia' } } };
const davit = (args: string[], cwd: string) => attempt([process.execPath, DAVIT, ...args], { cwd });

async function load(folder: string, secrets = {}) {
  const request = { app: 'blog', folder: '.', files: folderFiles(folder), trusted: true, secrets };
  const { project, problems } = await loadProject(request, () => []);
  if (!project) throw new Error(JSON.stringify(problems));
  const context = { middlewares: profileOf({ middlewares }).middlewares, imagePorts: () => [80] };
  return { project, ...sitesFromLabels(project, context) };
}

const STACK = `services:
  web:
    image: web:1
    labels:
      - traefik.http.routers.web.rule=Host(\`blog.\${DOMAIN}\`) || Host(\`www.\${DOMAIN}\`)
      - traefik.http.routers.web.middlewares=sso@file,extra
      - traefik.http.middlewares.extra.headers.customrequestheaders.X-Key=\${API_TOKEN}
      - traefik.http.middlewares.extra.headers.customresponseheaders.X-Price=$$5
      - traefik.http.services.web.loadbalancer.server.port=3000
  admin:
    image: admin:1
    expose: [80]
    labels:
      traefik.http.routers.admin.rule: Host(\`admin.\${DOMAIN}\`) && PathPrefix(\`/ui\`)
      traefik.http.routers.admin.middlewares: login,strip
      traefik.http.middlewares.login.basicauth.users: al:${hashOf('q').split('$').join('$$')}
      traefik.http.middlewares.strip.stripprefix.prefixes: /ui
  db:
    image: db:1
    labels:
      traefik.http.routers.db.rule: Host(\`db.\${DOMAIN}\`)
      traefik.http.routers.db.middlewares: other@file`;

test('what davit new --from-labels prints gives the same sites as the labels, and holds no secret', async () => {
  const folder = folderWith({
    'blog/compose.yaml': STACK,
    'blog/.env': 'DOMAIN=home.test\nAPI_TOKEN=open-sesame\n',
    'davit.yaml': { sources: [] },
    'profiles/home.yaml': { domain: 'home.test', middlewares },
  });
  const { code, stdout, stderr } = await davit(['new', 'blog', '--from-labels'], folder);
  expect({ code, stderr }).toEqual({
    code: 0,
    stderr: expect.stringMatching(/^blog\/compose.yaml:22: warning: db is not/),
  });
  expect(stdout).toContain('# Set AL_HASH in secrets/blog.env');
  expect(stdout).not.toMatch(/qqq|open-sesame|\*\*\*/);
  const { sites } = await load(join(folder, 'blog'));
  expect(sites.map(({ host }) => host).sort()).toEqual(['admin.home.test', 'blog.home.test']);
  appendFileSync(join(folder, 'blog/compose.yaml'), stdout);
  expect((await load(join(folder, 'blog'), { AL_HASH: hashOf('q') })).project.settings.sites).toEqual(sites);
});

test('davit new --from-labels says when there are none', async () => {
  const folder = folderWith({ 'compose.yaml': 'services: { web: { image: web } }' });
  expect(await davit(['new', '--from-labels'], folder)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('No service has labels'),
  });
});

test('a variable that is not set keeps a service back, also where the rest looks whole', async () => {
  const service = (name: string, ...labels: string[]) => ({
    image: name,
    labels: [`rule=Host(\`${name}.test\`)`, ...labels].map((label) => `traefik.http.routers.${name}.${label}`),
  });
  const services = {
    a: { image: 'a', labels: ['traefik.http.routers.a.rule=Host(`a${SUFFIX}.test`)'] },
    b: service('b', 'middlewares=${LOGIN}'),
    c: service('c', 'entrypoints=web$SIDE'),
    d: { image: 'd', environment: { VIRTUAL_HOST: 'd.test', NETWORK_ACCESS: '${ACCESS}' } },
    e: service('e', 'entrypoints=${ENTRY:-websecure}', 'tls.certresolver=${RESOLVER}'),
    f: {
      image: 'f',
      labels: [...service('f', 'middlewares=m').labels, `traefik.http.middlewares.m.basicauth.users=al:${hashOf('w')}`],
    },
  };
  const { sites, withheld } = await load(folderWith({ 'compose.yaml': { services } }));
  expect(sites.map(({ host }) => host)).toEqual(['e.test']);
  expect(
    withheld.map(({ message }) => /variable (\w+), which is not set|\$\$ for each/.exec(message)?.[0]).sort(),
  ).toEqual([
    '$$ for each',
    ...['ACCESS', 'LOGIN', 'SIDE', 'SUFFIX'].map((name) => `variable ${name}, which is not set`),
  ]);
  expect(JSON.stringify(withheld)).not.toContain('wwww');
});
