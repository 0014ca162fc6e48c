import { createHmac } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { forgeApi, gitlabApi } from '../support/forge-api.js';
import { gitServer } from '../support/git-server.js';
import { Homelab } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import { Repo, writeFiles } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

let lab: Homelab;
let forge: Awaited<ReturnType<typeof forgeApi>>;
let blog: Repo;
let original: string;

const configText = () => readFileSync(join(lab.folder, 'davit.yaml'), 'utf8');
const add = (url: string, ...more: string[]) =>
  lab.davit(['add', url, '--token-env', 'FORGE_TOKEN', '--api-url', forge.url, ...more]);
const statusesOf = (commit: string) =>
  forge.statuses.filter((each) => each.commit === commit).map(({ state }) => state);

async function staticRepo(name: string) {
  const repo = new Repo(lab.folder, `${name}-${lab.suffix}`);
  const sites = [{ static: 'public' }];
  await repo.commit({ 'public/index.html': name, 'compose.yaml': { services: {}, 'x-davit': { sites } } });
  return repo;
}

async function serveBlog() {
  if (!configText().includes(blog.url)) expect(await add(blog.url)).toMatchObject({ code: 0 });
  await lab.ensureAgent();
}

async function publishHealth(wanted: boolean) {
  const line = 'publish: { paths: [/healthz] }\n';
  if (configText().includes(line.trim()) === wanted) return;
  writeFiles(lab.folder, { 'davit.yaml': wanted ? configText() + line : configText().replace(/^publish:.*\s*/m, '') });
  lab.agent?.kill('SIGHUP');
  await expect.poll(async () => (await lab.get('davit', '/healthz')).status).toBe(wanted ? 200 : 404);
  await lab.idle();
}

const fixture = shared(
  async () => {
    forge = await forgeApi('gitea');
    lab = await Homelab.create();
    blog = await lab.repo('blog', mountedApp('v1'), null);
    original = [
      '# My homelab',
      `listen: 127.0.0.1:${lab.ports.agent}   # loopback only`,
      `webhook_secret: ${lab.secret}`,
      `public_url: ${lab.url('davit', '')}`,
      'sources:',
      '',
    ].join('\r\n');
    writeFiles(lab.folder, { 'davit.yaml': original, '.env': `FORGE_TOKEN=${forge.token}\n` });
  },
  async () => {
    forge.close();
    await lab.close();
  },
);

it('adds a first source', STORY, async () => {
  await fixture.untouched();
  await step(
    'refuses a repo that is not there, a wrong profile and a token in the wrong place, and changes nothing',
    async () => {
      expect(await add(`${blog.url}-typo`)).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot fetch') });
      expect(await add(blog.url, '--profile', 'hom')).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/davit\.yaml:\d+: error: There is no profile "hom"/),
      });
      expect(await add(`${forge.url.replace('//', '//me:hunter22@')}/me/blog.git`)).toMatchObject({
        code: 2,
        stderr: expect.not.stringContaining('hunter22'),
      });
      expect(configText()).toBe(original);
      expect(forge.calls).toEqual([]);
    },
  );

  await step('adds the source, registers the webhook once, deploys, and links the site on the commit', async () => {
    expect(await add(blog.url)).toMatchObject({ code: 0 });
    expect(await lab.text(blog.name)).toBe('v1');
    const written = configText();
    expect(written.startsWith(`${original}  - repo: ${blog.url}\r\n`)).toBe(true);
    expect(written).toContain('token: ${FORGE_TOKEN}');
    const commit = await blog.git('rev-parse', 'HEAD');
    expect(forge.statuses).toMatchObject([
      { commit, state: 'pending' },
      { commit, state: 'success', repo: `me/${blog.name}`, target_url: lab.url(blog.name, '') },
    ]);

    expect(await add(blog.url, '--no-deploy')).toMatchObject({ code: 0 });
    expect(configText()).toBe(written);
    expect(forge.hooks[`/repos/me/${blog.name}`]).toHaveLength(1);
  });
});

it('takes a delivery at the registered address, through Caddy, though the agent listens on loopback', async () => {
  await serveBlog();
  const commit = await blog.commit(mountedApp('v2'));
  const [{ config }] = forge.hooks[`/repos/me/${blog.name}`];
  expect(config.url).toBe(lab.url('davit', '/webhook'));
  const body = JSON.stringify({ ref: 'refs/heads/main', after: commit, repository: { full_name: `me/${blog.name}` } });
  const signature = createHmac('sha256', config.secret ?? '')
    .update(body)
    .digest('hex');
  const headers = { 'content-type': 'application/json', 'x-gitea-event': 'push', 'x-gitea-signature': signature };
  expect((await lab.get('davit', '/webhook', { method: 'POST', headers, body })).status).toBe(202);
  await expect.poll(() => statusesOf(commit)).toEqual(['pending', 'success']);
  expect(await lab.text(blog.name)).toBe('v2');
});

it('publishes nothing else until it is asked to', async () => {
  await serveBlog();
  await publishHealth(false);
  for (const path of ['/', '/healthz', '/metrics', '/webhook/x'])
    expect((await lab.get('davit', path)).status).toBe(404);
  await publishHealth(true);
  expect((await lab.get('davit', '/metrics')).status).toBe(404);
});

it('marks a broken commit as failed, after an outage of the forge, and keeps the cause off the forge', async () => {
  await serveBlog();
  forge.faults.push([500], [500]);
  const commit = await lab.push(blog, { 'compose.yaml': 'services:\n  web:\n    imagee: hidden-detail\n' });
  await expect.poll(() => statusesOf(commit).at(-1)).toBe('failure');
  expect(JSON.stringify(forge.statuses)).not.toContain('imagee');
  expect(lab.log).not.toContain(forge.token);
});

it('gives a running agent the new source, and still deploys when the forge refuses the webhook', async () => {
  await serveBlog();
  const wiki = await staticRepo('wiki');
  forge.faults.push([403, { message: 'token does not have the scope' }]);
  expect(await add(wiki.url)).toMatchObject({ code: 1, stderr: expect.stringContaining('does not have the scope') });
  expect(await lab.text(wiki.name)).toBe('wiki');
});

it('adds an owner, whose next push the running agent deploys', async () => {
  await serveBlog();
  await publishHealth(true);
  expect(await add(join(lab.folder, 'forge/me'), '--owner')).toMatchObject({ code: 0 });
  expect(forge.hooks['/user']).toHaveLength(1);
  await lab.idle();
  const notes = await staticRepo('notes');
  await lab.webhook(notes);
  await expect.poll(() => lab.text(notes.name)).toBe('notes');
  expect((await lab.get('davit', '/healthz')).status).toBe(200);
});

it('takes the token from a source on the same forge, and from no other', async () => {
  await serveBlog();
  expect(await add(`${forge.url}/me`, '--owner')).toMatchObject({ code: 0 });
  await lab.ok('add', `${forge.url}/team`, '--owner');
  expect(forge.hooks['/orgs/team']).toHaveLength(1);
  const elsewhere = await lab.ok('add', lab.agentUrl('/others'), '--owner');
  expect(elsewhere).toContain('Give the source a token');
  expect(configText()).not.toContain(forge.token);
});

it('adds a repo in a GitLab subgroup, deploys its push, follows its renaming, and logs no secret', async () => {
  await serveBlog();
  spoilsShared();
  const [gitlab, repo] = [await gitlabApi(), await staticRepo('blog-gitlab')];
  const git = await gitServer(join(lab.folder, 'forge'), gitlab.token);
  onTestFinished(() => [gitlab.close(), git.close()]);
  mkdirSync(join(lab.folder, 'forge/team'));
  symlinkSync('../me', join(lab.folder, 'forge/team/infra'));
  writeFiles(lab.folder, { '.env': `FORGE_TOKEN=${forge.token}\nGITLAB_TOKEN=${gitlab.token}\n` });
  const path = `team/infra/${repo.name}`;
  await lab.ok(
    'add',
    `${git.url}/${path}.git`,
    '--token-env',
    'GITLAB_TOKEN',
    '--forge',
    'gitlab',
    '--api-url',
    gitlab.url,
  );
  const deliver = (after: string, path_with_namespace: string) => {
    const headers = { 'x-gitlab-event': 'Push Hook', 'x-gitlab-token': gitlab.hooks.project[0].token ?? '' };
    const body = JSON.stringify({ ref: 'refs/heads/main', after, project: { path_with_namespace } });
    return lab.get('davit', '/webhook', { method: 'POST', headers, body });
  };
  // The stand-in's API calls every project team/infra/blog, as if it had been renamed to that.
  for (const name of [path, 'team/infra/blog']) {
    const commit = await repo.commit({ 'public/index.html': name });
    expect((await deliver(commit, name)).status).toBe(202);
    const states = () => gitlab.statuses.filter((each) => each.commit === commit).map(({ state }) => state);
    await expect.poll(states).toEqual(['running', 'success']);
    expect(await lab.text(repo.name)).toBe(name);
  }
  expect(lab.log).toContain(`with name: ${repo.name}`);

  await lab.stopAgent();
  expect((await deliver('', path)).status).toBe(502);
  const { stderr } = await attempt(['docker', 'logs', await lab.proxyName()]);
  expect(stderr).toContain('X-Gitlab-Event');
  expect(stderr + lab.log).not.toContain(lab.secret);
});
