import pLimit from 'p-limit';
import { runCompose } from '../compose/cli.js';
import type { Config, Source } from '../config/load.js';
import { listBranches } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { run } from '../server/run.js';
import { type Check, check, failed, ok, type Verdict, versionVerdict, warning } from './check.js';

const GIT_MS = 15_000;

function configVerdict({ file, sources, profiles, webhook_secret }: Config): Verdict {
  if (!webhook_secret && (sources.length === 0 || sources.some((source) => !source.webhook_secret)))
    return failed(`${file} has no webhook_secret.`, 'Add one; `openssl rand -hex 32` makes a good one.');
  if (sources.length === 0) return warning(`${file} has no sources.`, 'Add a repo to its sources.');
  return ok(`${file}, with the profiles ${[...profiles.keys()].join(', ')}`);
}

async function composeVerdict(): Promise<Verdict> {
  const { stdout } = await runCompose(['version', '--short'], {});
  return versionVerdict('Compose', stdout.toString(), '2.0', '2.26', 'Upgrade Docker Compose where davit runs.');
}

async function buildxVerdict(): Promise<Verdict> {
  const { code, stdout } = await run(['docker', 'buildx', 'version']);
  return code === 0
    ? ok(`Buildx ${/\d+(\.\d+)+/.exec(stdout.toString())?.[0]}`)
    : warning('Buildx is not installed, so builds may fail.', 'Install docker-buildx-plugin where davit runs.');
}

async function gitVerdict(source: Source): Promise<Verdict> {
  const branches = await listBranches(source, GIT_MS);
  if (source.tags) {
    const tag = newestTag(branches.tags ?? [], source.tags);
    const fix = 'Push one, or correct tags in davit.yaml.';
    return tag
      ? ok(`${source.url} has ${tag.name}`)
      : failed(`${source.url} has no tag like ${source.tags.join(', ')}.`, fix);
  }
  const wanted = source.tracks.map(({ branch }) => branch ?? branches.default ?? 'main');
  const missing = wanted.find((branch) => !branches.heads[branch]);
  return missing
    ? failed(`${source.url} has no branch ${missing}.`, 'Push it, or correct branch in davit.yaml.')
    : ok(`${source.url} has ${wanted.join(', ')}`);
}

/** The machine that davit runs on: its config, its tools, and its way to each listed repo. */
export function agentChecks(config: Config): Promise<Check[]> {
  const limit = pLimit(8);
  return Promise.all([
    check('agent', 'config', () => configVerdict(config)),
    check('agent', 'compose', composeVerdict),
    check('agent', 'buildx', buildxVerdict),
    ...config.sources
      .filter(({ repo }) => repo)
      .map((source) => check('agent', 'git', () => limit(gitVerdict, source))),
  ]);
}
