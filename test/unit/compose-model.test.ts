import { describe, expect, test } from 'vitest';
import { serialize } from '../../src/compose/cli.js';
import { evidentPort } from '../../src/compose/http-ports.js';
import { calledBy, type Model, mapPaths, type Service, startOrder } from '../../src/compose/model.js';
import { portsClash } from '../../src/compose/ports.js';
import { holdReason } from '../../src/compose/strategy.js';
import { appSchema } from '../../src/config/schema/app.js';
import type { Project } from '../../src/project/project.js';
import { referencesIn } from '../../src/project/references.js';
import { completeSites } from '../../src/project/sites.js';

const modelOf = (services: Record<string, Service>): Model => ({ name: 'app', services });
const volume = { type: 'volume', source: 'data', target: '/data' };
const startFirst = { update_config: { order: 'start-first' } };
const published = [{ target: 80, published: '8080' }];

describe('hold or side by side', () => {
  test.each<[Service, string | undefined]>([
    [{ container_name: 'web', ports: [{ target: 80 }] }, undefined],
    [
      {
        volumes: [
          { ...volume, read_only: true },
          { type: 'tmpfs', target: '/tmp' },
        ],
      },
      undefined,
    ],
    [{ volumes: [volume] }, 'it writes to /data'],
    [{ volumes: [volume], deploy: startFirst }, undefined],
    [{ ports: published, deploy: startFirst }, 'it publishes port 8080'],
    [{ network_mode: 'host' }, 'it uses the network of the host'],
    [{ networks: { lan: { ipv4_address: '10.0.0.2' } } }, 'it has a fixed address'],
    [{ devices: ['/dev/dri'] }, 'it uses a device'],
    [{ volumes_from: ['db'] }, 'it writes to borrowed volumes'],
    [{ deploy: { update_config: { order: 'stop-first' } } }, 'it asks for stop-first'],
  ])('%j', (web, reason) => {
    expect(holdReason('web', modelOf({ web }))?.text).toBe(reason);
  });

  test("an image's volume and a direct caller each mean a hold", () => {
    const model = modelOf({ web: { environment: { API: 'http://api:8000' } }, api: {} });
    expect(holdReason('web', model, ['/var/lib'])?.text).toBe('its image writes to the volume /var/lib');
    expect(holdReason('api', model)?.text).toBe('web calls it directly');
  });
});

test.each<[Record<string, string>, string[]]>([
  [{ URL: 'postgres://me:pw@db:5432/app' }, ['db']],
  [{ DB_HOST: 'db' }, ['db']],
  [{ CACHE: 'app-db:6379' }, ['db']],
  [{ DB_USER: 'db', URL: 'https://db.example.com', DSN: 'mysql://db:pw@other/x' }, []],
])('the environment %j calls %j', (environment, called) => {
  expect(calledBy('web', modelOf({ web: { environment }, db: { container_name: 'app-db' } }))).toEqual(called);
});

test('services start after what they depend on', () => {
  const after = (name: string) => ({ depends_on: { [name]: { condition: 'service_started' } } });
  expect(startOrder(modelOf({ a: after('c'), b: {}, c: after('d'), d: {} }))).toEqual(['d', 'c', 'a', 'b']);
});

test('only local paths are mapped, and dollars survive a second reading', () => {
  const volumes = [volume, { type: 'bind', source: 'conf', target: '/conf' }];
  const model = modelOf({
    a: { volumes, build: { context: 'https://git.test/a.git' }, command: ['$A'] },
    b: { build: { context: 'b' } },
  });
  const moved = (purpose: 'mount' | 'build') => mapPaths(model, purpose, (path) => `/srv/${path}`).services;
  expect(moved('mount').a.volumes?.map((mount) => mount.source)).toEqual(['data', '/srv/conf']);
  expect([moved('build').a.build?.context, moved('build').b.build?.context]).toEqual([
    'https://git.test/a.git',
    '/srv/b',
  ]);
  expect(JSON.parse(serialize(model)).services.a.command).toEqual(['$$A']);
});

test('ports clash only on the same protocol and a shared address', () => {
  const port = { published: '53', host_ip: '127.0.0.1' };
  const others = [{ published: '53' }, { published: '53', protocol: 'udp' }, { published: '53', host_ip: '10.0.0.1' }];
  expect(others.map((other) => portsClash(port, other))).toEqual([true, false, false]);
  expect(portsClash({ published: '0' }, { published: '0' })).toBe(false);
});

test('every file that Compose would open is found', () => {
  const references = referencesIn({
    include: ['a.yaml', { path: ['b.yaml'], env_file: 'b.env' }],
    services: { web: { extends: { file: 'c.yaml' }, env_file: [{ path: 'd.env', required: false }], label_file: 'e' } },
  });
  expect(references.map(({ written }) => written)).toEqual(['a.yaml', 'b.yaml', 'b.env', 'c.yaml', 'd.env', 'e']);
  expect(references.filter(({ optional }) => optional)).toMatchObject([{ at: ['services', 'web', 'env_file', 0] }]);
});

describe('the site that an app gets', () => {
  test.each<[Service, number[], number | undefined]>([
    [{ ports: published }, [], 80],
    [{}, [22, 3000], 3000],
    [{ expose: [8000] }, [80], 8000],
    [{ image: 'postgres:17' }, [5432], undefined],
    [{ image: 'php:8-fpm' }, [9000], undefined],
    [{}, [7777], undefined],
    [{ healthcheck: { test: ['CMD', 'curl', 'localhost:7777'] } }, [7777], 7777],
  ])('%j with image ports %j evidently serves HTTP on %s', (service, imagePorts, port) => {
    expect(evidentPort(service, imagePorts)).toBe(port);
  });

  function complete(services: Record<string, Service>, settings = {}) {
    const at: Project['at'] = (severity, path, message) => ({ severity, file: path.join('.'), line: 1, message });
    const project = { model: modelOf(services), settings: appSchema.parse(settings), request: { app: 'blog' }, at };
    return completeSites(project as Project, () => []);
  }
  const [web, api] = [{ expose: [3000] }, { expose: [8000] }];

  test('is none where that is unwanted', () => {
    expect(complete({ web }, { sites: [] })).toEqual({ sites: [], problems: [] });
  });

  test('has its service and ports filled in', () => {
    const sites = [{ port: 3000, routes: [{ path: '/a/*' }, { path: '/b/*', service: 'api' }] }];
    expect(complete({ web, api }, { sites }).sites).toMatchObject([
      {
        service: 'web',
        routes: [
          { service: 'web', port: 3000 },
          { service: 'api', port: 8000 },
        ],
      },
    ]);
  });

  test('is refused where a guess would be needed', () => {
    const { problems } = complete({ web, api, worker: {} }, { sites: [{}, { host: 'b', service: 'worker' }] });
    expect(problems.map(({ message }) => message)).toEqual([
      'Say which service answers here: one of web, api, worker.',
      'davit cannot tell which port worker listens on. Add port: to this site.',
    ]);
  });
});
