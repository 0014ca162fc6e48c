import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Service } from '../../src/compose/model.js';
import { span, subtractRanges, toCidr } from '../../src/names/range.js';
import { chooseSite } from '../../src/project/automatic/choose.js';
import { accessView } from '../../src/proxy/access.js';
import { laneOfAlias } from '../../src/proxy/site.js';
import { fuzzing } from '../support/fuzz.js';

const networks = { default: {}, sealed: { internal: true } };
function choose(services: Record<string, Service>, circumstances = {}) {
  const project = { model: { name: 'blog', services, networks }, request: { app: 'blog' } };
  const chosen = chooseSite(project, { imagePorts: () => [], discovers: true, ...circumstances });
  return { ...chosen, site: chosen.sites.map(({ service, port }) => `${service}:${port}`).join() };
}
const open = (target: number, extra = {}) => ({ ports: [{ target, published: String(target) }], ...extra });
const on = (host_ip: string, target = 3000) => ({ target, published: '1', host_ip });
const after = (name: string) => ({ depends_on: { [name]: { condition: 'service_started' } } });
const bind = (source: string) => ({ volumes: [{ type: 'bind', source, target: '/x', read_only: true }] });
const web = { expose: [3000] };

describe('an automatic site', () => {
  test.each<[string, Record<string, Service>, string]>([
    ['the one HTTP service', { web, db: { expose: [5432] } }, 'web:3000'],
    ['the one that calls the other', { ui: open(3000, after('api')), api: open(8000) }, 'ui:3000'],
    ['the one that is published', { app: open(3000), worker: { expose: [8000], ...after('app') } }, 'app:3000'],
    ['not a database’s tool', { app: web, tool: open(8080, { image: 'adminer:4' }) }, 'app:3000'],
    ['not an exporter', { app: open(80), stats: open(9090, { image: 'x/nginx-exporter', ...after('app') }) }, 'app:80'],
    ['not a dashboard’s source', { ui: open(3000), db: open(9090, { image: 'prom/prometheus' }) }, 'ui:3000'],
    ['not a message broker', { queue: open(8081, { image: 'redpandadata/redpanda:v24.1' }) }, ''],
    ['the app’s namesake', { blog: open(3000), other: open(8000) }, 'blog:3000'],
    ['the namesake’s front', { blog: open(3000), nginx: open(80, after('blog')) }, 'nginx:80'],
    ['none for a namesake with an add-on', { blog: open(3000), addon: open(8000, after('blog')) }, ''],
    ['none in a tie', { web, api: { expose: [8000] } }, ''],
    [
      'none for a helper whose app is closed',
      { app: { ports: [on('::1')] }, tool: open(8080, { image: 'adminer' }) },
      '',
    ],
  ])('is %s', (_what, services, site) => {
    expect(choose(services).site).toBe(site);
  });

  test('says what is unclear', () => {
    expect(choose({ web, api: { expose: [8000] } }).hint).toContain('web and api all look like');
  });

  test('on an unusual port waits for the answers, and goes by them', () => {
    const services = { app: { expose: [7777, 7778, 7779] }, tool: { image: 'adminer', expose: [8080] } };
    const answer = (port: number, isPage: boolean) => ({ service: 'app', port, isPage });
    expect(choose(services)).toMatchObject({ site: '', questions: [{ port: 7777 }, { port: 7778 }, { port: 7779 }] });
    expect(choose(services, { answers: [answer(7777, false), answer(7778, true)] }).site).toBe('app:7778');
    expect(choose(services, { answers: [answer(7777, true), answer(7778, true)] })).toMatchObject({
      site: '',
      questions: [],
    });
  });

  test('of an app that was deployed before needs plain evidence', () => {
    const earlier = { discovers: false };
    expect(choose({ web }, earlier).site).toBe('web:3000');
    expect(choose({ ui: open(3000, after('api')), api: open(8000) }, earlier).site).toBe('');
    expect(choose({ app: open(7777), tool: open(8080, { image: 'adminer' }) }, earlier)).toMatchObject({
      site: '',
      questions: [],
    });
  });

  const live = { service: 'web', port: 3000, wasDeclared: true };
  test.each<[Service, string]>([
    [{ ports: [on('127.0.0.1')] }, 'is published only on 127.0.0.1'],
    [{ ports: [on('192.168.1.2'), on('::1')] }, 'is published only on 192.168.1.2'],
    [{ ports: [on('127.0.0.1'), { target: 22, published: '2222' }] }, 'is published only on 127.0.0.1'],
    [{ labels: { 'traefik.enable': 'False' } }, 'has traefik.enable=false'],
    [{ deploy: { labels: { 'traefik.http.routers.a.middlewares': 'sso' } } }, 'has the label traefik.http'],
    [{ labels: { 'caddy.basicauth.me': 'hash' } }, 'has the label caddy.basicauth'],
    [{ networks: { sealed: null } }, 'is only on internal networks'],
    [bind('/var/run/docker.sock'), 'has the Docker socket'],
    [bind('/run/user/1000/podman/podman.sock'), 'has the Docker socket'],
    [bind('/var/run'), 'has the Docker socket'],
    [bind('/'), 'has the Docker socket'],
    [{ environment: { DOCKER_HOST: 'tcp://proxy:2375' } }, 'controls a Docker engine'],
    [{ privileged: true }, 'is privileged'],
    [{ pid: 'host' }, "sees the server's processes"],
  ])('is not given to %j, and only stays where it is live', (extra, reason) => {
    const services = { web: { ...web, ...extra } };
    for (const discovers of [true, false])
      expect(choose(services, { discovers })).toMatchObject({
        site: '',
        hint: expect.stringContaining(`web ${reason}`),
      });
    expect(choose(services).hint).toContain('access: private');
    expect(choose(services, { live })).toMatchObject({ site: 'web:3000', doubt: expect.stringContaining(reason) });
  });

  test.each<Service>([
    { ports: [on('0.0.0.0'), on('127.0.0.1', 9229)] },
    { networks: { sealed: null, default: null } },
    bind('/etc/localtime'),
    bind('/run/dbus'),
    { labels: { 'traefik.enable': 'true' } },
  ])('is given to %j', (extra) => {
    expect(choose({ web: { ...web, ...extra } }).site).toBe('web:3000');
  });

  test('that is live stays beside a new web service, and follows its own to another port', () => {
    expect(choose({ web, ui: open(80, after('web')) }, { live }).site).toBe('web:3000');
    expect(choose({ web: { expose: [7000] } }, { live }).site).toBe('web:7000');
    expect(choose({ web: {} }, { live }).site).toBe('web:3000');
  });
});

describe('access', () => {
  const closedFor = (...access: string[]) =>
    accessView({ access }, { subnets: '10.213.0.0/16' }, ['10.213.0.1', 'fd00::1', '10.9.0.0/27']).gateways;

  test('keeps apps and gateways out of private and of wider ranges', () => {
    for (const range of ['private', '10.0.0.0/8', '::/0'])
      expect(closedFor(range)).toEqual(['10.213.0.0/16', 'fd00::1', '10.9.0.0/27']);
  });

  test('lets them in by a range that singles them out', () => {
    expect(closedFor('10.213.0.0/16', 'fd00::1')).toEqual(['10.213.0.1', '10.9.0.0/27']);
    expect(closedFor('10.213.0.1').slice(0, 2)).toEqual(['10.213.0.0/32', '10.213.0.2/31']);
  });

  test('a range less its holes has every other address', () => {
    const range = fc.tuple(fc.nat(255), fc.integer({ min: 24, max: 32 })).map(([last, prefix]) => toCidr(last, prefix));
    const has = (ranges: string[], address: number) =>
      ranges.map(span).some(([from, to]) => from <= address && address < to);
    const property = fc.property(range, fc.array(range, { maxLength: 4 }), fc.nat(255), (whole, holes, address) => {
      expect(has(subtractRanges(whole, holes), address)).toBe(has([whole], address) && !has(holes, address));
    });
    fc.assert(property, fuzzing(500));
  });
});

test.each([
  ['blog_web_blue', 'blog_web'],
  ['Blog_Web_GREEN_2_ws', 'blog_web'],
  ['blog_web_any.davit-app-blog', 'blog_web'],
  ['blog_blue', undefined],
  ['blog-web-1', undefined],
])('the proxy would take %s for the lane %s', (name, lane) => {
  expect(laneOfAlias(name)).toBe(lane);
});
