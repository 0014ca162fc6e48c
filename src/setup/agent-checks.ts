import type { Agent } from '../agent/agent.js';
import { runCompose } from '../compose/cli.js';
import type { Config, Source } from '../config/load.js';
import type { Branches } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { run } from '../server/run.js';
import { askForHeads, headsOf, reposOf } from '../sources/branch-heads.js';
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

/** One check for each listed source, and one for each repo that was discovered, which only has to answer. */
async function gitChecks(agent: Agent): Promise<Check[]> {
  const { config, store } = agent;
  const targets = store.targets.all();
  const repos = reposOf(config, targets);
  const listings = await askForHeads(agent, repos, targets, GIT_MS);
  const verdictOn = (repo: string, source?: Source): Verdict => {
    const [branches, unknown] = [listings.get(repo), headsOf(store, repo).unknown()];
    if (!branches && unknown) return outOfReach(unknown);
    return source && branches ? branchesVerdict(source, branches) : ok(`${repo} answers`);
  };
  const listed = config.sources.filter(({ repo }) => repo);
  const discovered = repos.filter((repo) => !listed.some((each) => each.repo === repo));
  return Promise.all([
    ...listed.map((source) => check('agent', 'git', () => verdictOn(source.url, source))),
    ...discovered.map((repo) => check('agent', 'git', () => verdictOn(repo))),
  ]);
}

/** The machine that davit runs on: its config, its tools, and its way to each repo. */
export async function agentChecks(agent: Agent): Promise<Check[]> {
  const checks = await Promise.all([
    check('agent', 'config', () => configVerdict(agent.config)),
    check('agent', 'compose', composeVerdict),
    check('agent', 'buildx', buildxVerdict),
    gitChecks(agent),
  ]);
  return checks.flat();
}
