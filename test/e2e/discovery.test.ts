import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { docker, freePort } from '../support/processes.js';
import type { Files, Repo } from '../support/repo.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;

const appNames = async () =>
  JSON.parse(await lab.ok('status', '--json')).apps.map(({ name }: { name: string }) => name);

async function pushUnlisted(name: string, files: Files, payload: object = {}) {
  const repo = await lab.repo(name, files, null);
  const answer = await lab.webhook(repo, payload);
  await lab.idle();
  return Object.assign(repo, { answer });
}

describe('an owner source', () => {
  shared(
    async () => {
      lab = await Homelab.create();
      const owner = join(lab.folder, 'forge/me');
      lab.config.sources.push({ owner, include: ['infra-*'], trusted: true }, { owner, exclude: ['scratch-*'] });
      lab.save();
      await lab.serve();
    },
    () => lab.close(),
  );

  it('turns a pushed repo into an app with a valid name, cloned from the configured URL', async () => {
    const before = await appNames();
    const decoy = await lab.repo('decoy', mountedApp('decoy'), null);
    const name = `My_App.v2-${lab.suffix}`;
    const repository = { full_name: `me/${name}`, clone_url: decoy.url, ssh_url: decoy.url };
    const repo = await pushUnlisted('My_App.v2', mountedApp('v1'), { repository });
    const app = `my-app-v2-${lab.suffix}`;
    expect(await lab.text(app)).toBe('v1');
    await lab.push(repo, mountedApp('v2'));
    expect(await lab.text(app)).toBe('v2');
    expect((await appNames()).sort()).toEqual([...before, app].sort());
  });

  it('leaves out excluded repos, other owners, and quietly those with nothing to deploy', async () => {
    const [before, logged] = [await appNames(), lab.log.length];
    expect((await pushUnlisted('scratch', mountedApp('no'))).answer.status).toBe(200);
    const repository = { full_name: `stranger/theirs-${lab.suffix}` };
    expect((await pushUnlisted('theirs', mountedApp('no'), { repository })).answer.status).toBe(200);
    await pushUnlisted('notes', { 'README.md': 'Only notes.' });
    expect(await appNames()).toEqual(before);
    expect(lab.log.slice(logged)).not.toMatch(/"level":("warn"|"error"|40|50)/);
  });

  it('refuses what reaches outside the app, naming line and setting, and starts nothing', async () => {
    const repo = await lab.repo('greedy', { link: { symlink: lab.folder } }, null);
    const web = 'services:\n  web:\n    image: busybox\n    expose: [80]\n';
    const refusal = async (compose: string) => {
      await lab.push(repo, { 'compose.yaml': web + compose });
      return String(lab.query(`SELECT error FROM releases WHERE app = '${repo.name}' ORDER BY number`).at(-1)?.error);
    };
    const all = await refusal(
      [
        '    privileged: true',
        '    cap_add: [SYS_ADMIN]',
        '    devices: [/dev/null]',
        '    pid: host',
        '    networks: [other]',
        '    volumes:',
        `      - ${lab.folder}/docker.sock:/var/run/docker.sock`,
        '      - disk:/disk',
        '      - theirs:/theirs',
        'volumes:',
        `  disk: { driver_opts: { type: none, o: bind, device: ${lab.folder} } }`,
        '  theirs: { external: true }',
        'networks:',
        '  other: { name: other_default }',
      ].join('\n'),
    );
    for (const [line, setting] of [
      [5, 'privileged'],
      [6, 'cap_add'],
      [7, 'devices'],
      [8, 'pid'],
      [11, 'docker.sock'],
      [15, 'driver_opts'],
      [16, 'external'],
      [18, 'networks.other'],
    ])
      expect(all).toMatch(new RegExp(`compose\\.yaml:${line}: error: .*${setting}`));
    expect(await refusal('    volumes: [./link:/host]\n')).toMatch(/compose\.yaml:5: .*link/);
    expect(await refusal(`    env_file: ${lab.folder}/davit.yaml\n`)).toMatch(/compose\.yaml:5: .*env_file/);
    expect(await refusal('x-davit:\n  sites:\n    - host: bank.example.test\n')).toMatch(/compose\.yaml:7: .*bank/);
    expect(await lab.containers(repo.name)).toEqual([]);
  });

  it('allows the same where the source is trusted', async () => {
    const repo = await pushUnlisted('infra', mountedApp('infra', { volumes: [`${lab.folder}/profiles:/host:ro`] }));
    expect(await lab.text(repo.name, '/file?path=/host/home.yaml')).toContain('home.test');
  });
});

describe('branch previews', () => {
  let shop: Repo;
  /** Its containers from before there was a preview. */
  let production: string[];
  let files: (version: string) => Files;
  const preview = (branch: string) => `${branch}--${shop.name}`;
  const pushBranch = async (branch: string) => {
    await shop.git('checkout', '-qB', branch, 'main');
    await lab.push(shop, files(branch));
  };

  shared(
    async () => {
      lab = await Homelab.create();
      const web = {
        container_name: `shop-${lab.suffix}`,
        ports: [`127.0.0.1:${await freePort()}:3000`],
        volumes: ['data:/data'],
        environment: { JOURNAL: '/data/orders', API_KEY: '${API_KEY:-none}' },
      };
      const top = {
        volumes: { data: {} },
        'x-davit': { sites: [{ host: 'shop', aliases: ['store'] }] },
      };
      files = (version) => mountedApp(version, web, top);
      shop = await lab.repo('shop', files('main'), { previews: { branches: ['feature/*'], max: 1 } });
      lab.save({ [`secrets/${shop.name}.env`]: 'API_KEY=production-key\n' });
      await lab.serve();
      await lab.idle();
      await lab.get('shop', '/', { method: 'POST', body: 'real order' });
      production = await lab.containers(shop.name);
      await pushBranch('feature/Cart');
    },
    () => lab.close(),
  );

  it('serves a matching branch at its own host, with none of production’s data, secrets, ports or names', async () => {
    const host = preview('feature-cart');
    expect(await lab.text(host)).toBe('feature/Cart');
    await lab.get(host, '/', { method: 'POST', body: 'test order' });
    expect(await lab.text(host, '/file?path=/data/orders')).toBe('test order\n');
    expect(await lab.text(host, '/env?name=API_KEY')).toBe('none');
    expect(await docker('port', ...(await lab.containers(host)))).toBe('');

    expect(await lab.text('store')).toBe('main');
    expect(await lab.text('shop', '/file?path=/data/orders')).toBe('real order\n');
    expect(await lab.text('shop', '/env?name=API_KEY')).toBe('production-key');
    expect(await lab.containers(shop.name)).toEqual(production);
  });

  it('refuses a branch that asks for production’s volume or files, though the source is trusted', async () => {
    await shop.git('checkout', '-q', 'feature/Cart');
    const volumes = ['data:/data', `${lab.root}/apps/${shop.name}:/production`];
    await lab.push(shop, mountedApp('greedy', { volumes }, { volumes: { data: { name: `${shop.name}_data` } } }));
    expect(lab.log).toContain('volumes.data.name, which reaches outside the app');
    expect(lab.log).toContain('a mount outside the repo');
    expect(await lab.text(preview('feature-cart'))).toBe('feature/Cart');
  });

  it('deploys no other branch, no fork, and no more than the cap', async () => {
    await pushBranch('wip');
    await pushBranch('feature/second');
    const repository = { full_name: `stranger/${shop.name}`, fork: true };
    expect((await lab.webhook(shop, { ref: 'refs/heads/feature/fork', repository })).status).toBe(200);
    expect(await appNames()).toEqual([preview('feature-cart'), shop.name]);
    await shop.git('push', '-q', shop.url, ':feature/second');
  });

  it('removes the preview when its branch is deleted', async () => {
    spoilsShared();
    expect(await lab.containers(preview('feature-cart'))).toHaveLength(1);
    await shop.git('push', '-q', shop.url, ':feature/Cart');
    await lab.webhook(shop, { ref: 'refs/heads/feature/Cart', after: '0'.repeat(40) });
    await lab.idle();
    expect(await appNames()).toEqual([shop.name]);
    expect(await lab.containers(preview('feature-cart'))).toEqual([]);
    expect((await lab.get(preview('feature-cart'))).status).toBe(404);
    expect(await lab.text('shop', '/file?path=/data/orders')).toBe('real order\n');
  });
});
