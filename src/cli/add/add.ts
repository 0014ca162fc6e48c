import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { Agent } from '../../agent/agent.js';
import { addSource } from '../../config/add-source.js';
import { type Config, loadConfig, type Source } from '../../config/load.js';
import { messageOf } from '../../errors/failure.js';
import { ForgeApi } from '../../forge/api.js';
import { forgeOrigin, locateOnForge } from '../../forge/place.js';
import { toMs } from '../../formats/duration.js';
import { readYamlFile } from '../../formats/yaml-file.js';
import { listBranches, pathSegments } from '../../git/remote.js';
import { deployRepo } from '../jobs.js';
import { plain, print } from '../output.js';
import { withAgent } from '../session.js';

interface AddOptions {
  profile?: string;
  branch?: string;
  name?: string;
  owner?: boolean;
  tokenEnv?: string;
  forge?: string;
  apiUrl?: string;
  deploy: boolean;
}

/** The same repo by HTTPS and by SSH would be one app twice. */
function findListed(config: Config, url: string, isOwner = false): Source | undefined {
  const identity = (each: string): string =>
    [forgeOrigin(each)?.replace(/^\w+:\/\/|:\d+$/g, ''), ...pathSegments(each)].join('/');
  return config.sources.find((source) => !!source.owner === isOwner && identity(source.url) === identity(url));
}

/** The forge settings of a source on the same forge, as they are written, so that `${VAR}` stays a variable. */
function borrowedSettings(config: Config, url: string): Record<string, unknown> {
  const written = (readYamlFile(config.file)?.data as { sources?: Record<string, unknown>[] } | undefined)?.sources;
  const origin = forgeOrigin(url);
  const neighbour = written?.find(
    ({ token }, index) => token && origin && forgeOrigin(config.sources[index]?.url ?? '') === origin,
  );
  const { token, username, forge, api_url } = neighbour ?? {};
  return { token, username, forge, api_url };
}

function entryFor(config: Config, url: string, options: AddOptions): object {
  const { owner, name, branch, profile, tokenEnv, apiUrl } = options;
  const forge = options.forge ?? (forgeOrigin(url) === 'https://gitlab.com' ? 'gitlab' : undefined);
  const given = { [owner ? 'owner' : 'repo']: url, name, branch, profile, forge, api_url: apiUrl };
  const borrowed = tokenEnv ? { token: `\${${tokenEnv}}` } : borrowedSettings(config, url);
  const entry = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
  return { ...entry, ...borrowed, ...entry };
}

/** So that a slip in the URL or the branch never gets into the file. */
async function checkRepo(config: Config): Promise<void> {
  const source = config.sources.at(-1);
  if (!source?.repo) return;
  const { heads } = await listBranches(source, toMs(config.git_timeout));
  if (source.branch && !heads[source.branch])
    throw new Error(`${source.url} has no branch ${source.branch}. Push it, or pass another --branch.`);
}

async function registerWebhook({ public_url }: Config, source: Source): Promise<string> {
  const { url, token, webhook_secret } = source;
  const place = locateOnForge(url, source, !!source.owner);
  const hook = `${public_url ?? '<public_url>'}/webhook`;
  const byHand = `Or add one yourself: ${hook}, JSON, push and delete events, signed with webhook_secret.`;
  if (!public_url) return `No webhook was registered. Set public_url in davit.yaml and run this again. ${byHand}`;
  if (!webhook_secret) return 'No webhook was registered. Set webhook_secret in davit.yaml and run this again.';
  if (!place) return `No webhook was registered. Set forge and api_url on the source and run this again. ${byHand}`;
  if (!token) return `No webhook was registered. Give the source a token and run this again. ${byHand}`;
  const outcome = await new ForgeApi(place, token).registerWebhook(hook, webhook_secret);
  return {
    created: `Registered the webhook ${hook}.`,
    updated: `The webhook ${hook} was there already, and is up to date.`,
    impossible: `This token cannot give all repos of ${place.owner} a webhook. Add one to each repo: ${hook}.`,
  }[outcome];
}

/** A running agent reads its config again when a command gives it a job. */
function tellAgent(agent: Agent, source: Source): void {
  const unlock = agent.becomeWorker();
  unlock?.();
  const profile = source.tracks[0]?.profiles[0];
  if (!unlock && profile) agent.enqueue({ kind: 'proxy', subject: '', profile, trigger: 'cli' });
}

export async function add(command: Command, written: string, options: AddOptions): Promise<void> {
  if (/^https?:\/\/[^/]*@/.test(written))
    command.error('error: leave the login out of the URL. Put the token in .env, and pass --token-env NAME.');
  if (options.tokenEnv !== undefined && !/^[A-Z_][A-Z\d_]*$/.test(options.tokenEnv))
    command.error('error: --token-env takes the name of a variable, such as GITEA_TOKEN, and not the token.');
  // A path is typed from where the user stands, and read from where the config is.
  const url = /^[^/]+:/.test(written) ? written : resolve(written);
  await withAgent(command, async (agent) => {
    const { file } = agent.config;
    if (findListed(agent.config, url, options.owner)) {
      print(`${url} is in ${file} already, and its settings stay as they are.`);
    } else {
      await addSource(file, entryFor(agent.config, url, options), checkRepo);
      print(`Added ${url} to ${file}.`);
      agent.config = loadConfig(file);
    }
    const source = findListed(agent.config, url, options.owner);
    if (!source) return;
    await registerWebhook(agent.config, source).then(print, (error) => {
      console.error(plain(`No webhook was registered. ${messageOf(error)} Then run this again.`));
      process.exitCode = 1;
    });
    if (source.repo && options.deploy) await deployRepo(agent, source.repo);
    else tellAgent(agent, source);
  });
}
