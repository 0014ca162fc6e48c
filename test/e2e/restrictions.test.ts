import { expect, test } from 'vitest';
import type { Files } from '../support/repo.js';
import { read, webWith } from '../support/validation.js';

const restricted = (files: Files) => read(files, { trusted: false });
const refusal = (line: number, setting: string, file = 'compose.yaml') =>
  expect.stringMatching(new RegExp(`^${file}:${line}: .*${setting}.* not allowed in a restricted repo.*trusted: true`));

test('an ordinary app needs no trust', async () => {
  const lines = `build: { context: ., args: { A: b } }
ports: ["8080:80"]
volumes: [data:/data, ./uploads:/uploads, ./conf:/conf:ro]
env_file: web.env
secrets: [key]
networks: [back]
cap_drop: [ALL]
security_opt: ["no-new-privileges:true"]
logging: { options: { max-size: 1m } }
privileged: false`;
  const rest = 'volumes: { data: }\nnetworks: { back: { internal: true } }\nsecrets: { key: { file: ./key } }';
  const { model, errors } = await restricted({ ...webWith(lines, rest), Dockerfile: '', 'web.env': '', key: '' });
  expect([Object.keys(model?.services ?? {}), errors]).toEqual([['web'], []]);
});

test('every setting that reaches the host or another app is named, with its line', async () => {
  const settings = [
    ['privileged: true', 'privileged: true'],
    ['cap_add: [NET_ADMIN]', 'cap_add'],
    ['devices: [/dev/null:/dev/a]', 'devices'],
    ['network_mode: host', 'network_mode: host'],
    ['network_mode: container:db', 'network_mode: container:db'],
    ['pid: host', 'pid: host'],
    ['ipc: host', 'ipc: host'],
    ['userns_mode: host', 'userns_mode: host'],
    ['security_opt: [seccomp=unconfined]', 'security_opt'],
    ['volumes_from: [container:db]', 'volumes_from'],
    ['logging: { driver: syslog }', 'logging'],
    ['volumes: [/srv:/a]', 'outside the repo \\(/srv\\)'],
    ['volumes: [../other:/a]', 'outside the repo \\(../other\\)'],
    ['volumes: ["~/a:/a"]', 'outside the repo'],
    ['volumes: ["${FOLDER}:/a"]', 'outside the repo \\(/srv\\)'],
    ['volumes: [./link:/a]', 'outside the repo \\(link\\)'],
    ['volumes: [./exit/new:/a:ro]', 'outside the repo \\(exit/new\\)'],
    ['volumes: [./data:/a, ./data/inner:/b]', 'from inside another writable mount'],
    ['build: ..', 'build context outside the repo'],
    ['build: { context: ., dockerfile: ../Dockerfile }', 'build dockerfile outside the repo'],
    ['build: { context: ., network: host }', 'build.network'],
    ['container_name: wiki_web_blue', 'container_name: wiki_web_blue'],
    ['labels: { davit.app: wiki }', 'labels: davit.app'],
  ];
  const services = settings.map(([setting], index) => `  s${index}:\n    image: web:1\n    ${setting}\n`);
  const files = {
    'compose.yaml': `services:\n${services.join('')}`,
    '.env': 'FOLDER=/srv',
    link: { symlink: '..' },
    exit: { symlink: '..' },
  };
  const { errors } = await restricted(files);
  expect(errors).toEqual(settings.map(([, named], index) => refusal(4 + 3 * index, named)));
  expect((await read(files)).errors).toEqual([]);
});

test('so is every shared resource and raw proxy setting', async () => {
  const rest = `volumes:
  aa: { external: true }
  bb: { name: wiki_data }
  cc: { driver_opts: { type: none, o: bind, device: /srv } }
networks:
  d: { driver: macvlan }
secrets:
  e: { file: /srv/key }
x-davit:
  sites:
    - snippet: respond 200
      forward_auth: { url: "http://portal.test" }
      cache: {}`;
  const { errors } = await restricted(webWith('volumes: [aa:/a, bb:/b, cc:/c]\nnetworks: [d]\nsecrets: [e]', rest));
  expect(errors).toEqual([
    refusal(9, 'volumes.aa.external'),
    refusal(10, 'volumes.bb.name'),
    refusal(11, 'volumes.cc.driver_opts'),
    refusal(13, 'networks.d.driver'),
    refusal(15, 'secrets.e.file'),
    refusal(18, 'snippet'),
    refusal(19, 'forward_auth.url'),
    refusal(20, 'cache'),
  ]);
});

test.each([
  ['env_file: ../outside.env', '', 5, 'env_file: ../outside.env'],
  ['env_file: link/outside.env', '', 5, 'env_file: link/outside.env'],
  ['env_file: ${FILE}', '', 5, 'env_file'],
  ['extends: { file: /srv/base.yaml, service: a }', '', 5, 'extends: /srv/base.yaml'],
  ['', 'include: [../other.yaml]', 6, 'include: ../other.yaml'],
  ['env_file: !!binary Li4vb3V0c2lkZS5lbnY=', '', 5, 'A YAML tag'],
])('%s%s is refused before Compose can open it', async (lines, rest, line, setting) => {
  const files = { ...webWith(lines, rest), link: { symlink: '..' }, '../outside.env': 'A=1' };
  expect(await restricted(files)).toMatchObject({ model: undefined, errors: [refusal(line, setting)] });
});

test('a setting is found in the file that brings it in', async () => {
  const { errors } = await restricted({
    ...webWith('', 'include: [more.yaml]'),
    'more.yaml': 'x-root: &root\n  privileged: true\nservices:\n  db:\n    <<: *root\n    image: db:1\n',
  });
  expect(errors).toEqual([refusal(2, 'privileged: true', 'more.yaml')]);
});
