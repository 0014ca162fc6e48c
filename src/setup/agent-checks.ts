import pLimit from 'p-limit';
import type { Agent } from '../agent/agent.js';
import { runCompose } from '../compose/cli.js';
import type { Config, Source } from '../config/load.js';
import { type Branches, listBranches } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { run } from '../server/run.js';
import { headsIn, headsOf, remoteOf, reposOf } from '../sources/branch-heads.js';
import { missNow, toUnknown } from '../store/observation.js';
import { type Check, check, failed, ok, outOfReach, type Verdict, versionVerdict, warning } from './check.js';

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

function branchesVerdict(source: Source, branches: Branches): Verdict {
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

/** A repo that was discovered has no source of its own, and only has to answer. */
async function gitVerdict({ config, store }: Agent, repo: string, source?: Source): Promise<Verdict> {
  const heads = headsOf(store, repo);
  try {
    const branches = await listBranches(remoteOf(config, repo), GIT_MS);
    heads.saw(headsIn(config, store.targets.all(), repo, branches));
    return source ? branchesVerdict(source, branches) : ok(`${repo} answers`);
  } catch (error) {
    heads.missed(error);
    return outOfReach(heads.unknown() ?? toUnknown('forge', repo, missNow(error)));
  }
}

/** The machine that davit runs on: its config, its tools, and its way to each repo. */
export function agentChecks(agent: Agent): Promise<Check[]> {
  const { config, store } = agent;
  const limit = pLimit(8);
  const listed = config.sources.filter(({ repo }) => repo);
  const discovered = reposOf(config, store.targets.all()).filter((repo) => !listed.some((each) => each.repo === repo));
  return Promise.all([
    check('agent', 'config', () => configVerdict(config)),
    check('agent', 'compose', composeVerdict),
    check('agent', 'buildx', buildxVerdict),
    ...listed.map((source) => check('agent', 'git', () => limit(gitVerdict, agent, source.url, source))),
    ...discovered.map((repo) => check('agent', 'git', () => limit(gitVerdict, agent, repo))),
  ]);
}
