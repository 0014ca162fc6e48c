import { dirname, join, resolve } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { conceal } from '../errors/mask.js';
import { type Problem, refuseErrors, together } from '../errors/problem.js';
import { didYouMean } from '../errors/suggest.js';
import { parseDotenv } from '../formats/dotenv.js';
import { readTextFile } from '../formats/text.js';
import type { YamlFile } from '../formats/yaml-file.js';
import { readYamlFile } from '../formats/yaml-file.js';
import { unique } from '../lists.js';
import { resolvePath } from '../names/path.js';
import { loadProfiles, type Profile } from './profiles.js';
import { type AgentSettings, agentSchema, type SourceSettings } from './schema/agent.js';
import { type Environment, parseSettings } from './settings-file.js';

/** A branch (none: the repo's default) and the profiles that it rolls out to, in order. */
export interface Track {
  branch?: string;
  profiles: string[];
}

export interface Source extends SourceSettings {
  /** Of the repo or the owner, with no credentials in it. */
  url: string;
  trusted: boolean;
  tracks: Track[];
}

export interface Config extends AgentSettings {
  file: string;
  folder: string;
  sources: Source[];
  profiles: Map<string, Profile>;
  age_key_file: string;
}

/** Makes a local path absolute, and moves a token out of an HTTPS URL, where git would store and show it. */
function locate(written: string, folder: string): { url: string; username?: string; token?: string } {
  if (!/^[^/]+:/.test(written)) return { url: resolvePath(folder, written) };
  if (!/^https?:\/\/[^/]*@/.test(written) || !URL.canParse(written)) return { url: written.replace(/\/+$/, '') };
  const url = new URL(written);
  const [username, password] = [decodeURIComponent(url.username), decodeURIComponent(url.password)];
  conceal(password || username);
  url.username = '';
  url.password = '';
  return { url: url.href.replace(/\/+$/, ''), ...(password ? { username, token: password } : { token: username }) };
}

function toSource(settings: SourceSettings, agent: AgentSettings, folder: string, profileNames: string[]): Source {
  const { url, username, token } = locate(settings.repo ?? settings.owner ?? '', folder);
  const tracks = settings.branches
    ? Object.entries(settings.branches).map(([branch, profiles]) => ({ branch, profiles }))
    : [{ branch: settings.branch, profiles: settings.profile ?? (profileNames.length === 1 ? profileNames : []) }];
  return {
    ...settings,
    url,
    tracks,
    ...(settings.repo ? { repo: url } : { owner: url }),
    username: settings.username ?? username,
    token: settings.token ?? token,
    trusted: settings.trusted ?? !settings.owner,
    poll: settings.poll ?? agent.poll,
    webhook_secret: settings.webhook_secret ?? agent.webhook_secret,
    ssh_key: settings.ssh_key && resolvePath(folder, settings.ssh_key),
    known_hosts_file: settings.known_hosts_file && resolvePath(folder, settings.known_hosts_file),
  };
}

function profilesOf(source: Source): string[] {
  return [
    ...source.tracks.flatMap((track) => track.profiles),
    ...Object.values(source.app_profiles ?? {}).flat(),
    ...(source.previews?.profile ? [source.previews.profile] : []),
  ];
}

function placementProblems(file: YamlFile, sources: Source[], profiles: Map<string, Profile>): Problem[] {
  const names = [...profiles.keys()];
  const choices =
    names.length > 0 ? `The profiles are: ${names.join(', ')}.` : 'Create profiles/home.yaml beside this file.';
  const places = new Map<string, string>();
  return sources.flatMap((source, index) => {
    const messages = source.tracks.some((track) => track.profiles.length === 0)
      ? [`This source needs a profile. ${choices}`]
      : [];
    const placed = source.tracks.flatMap((track) => track.profiles);
    if (unique(placed).length < placed.length)
      messages.push('A profile is named twice. Each can run one branch of an app.');
    for (const name of profilesOf(source)) {
      const profile = profiles.get(name);
      const place = `${profile?.docker} ${profile?.root}`;
      const other = places.get(place) ?? name;
      places.set(place, other);
      if (!profile) messages.push(`There is no profile "${name}".${didYouMean(name, names)} ${choices}`);
      else if (other !== name)
        messages.push(`The profiles ${other} and ${name} share a server and a root. Give each its own root.`);
    }
    return messages.map((message) =>
      file.problem('error', ['sources', index, source.branches ? 'branches' : 'profile'], message),
    );
  });
}

export function loadConfig(path: string, processEnvironment: Environment = process.env): Config {
  const file = readYamlFile(resolve(path));
  if (!file)
    throw new DavitError(`There is no ${resolve(path)}. Run \`davit init\` to make one, or pass --config FILE.`);
  const folder = dirname(file.name);
  const dotenv = join(folder, '.env');
  const environment = { ...parseDotenv(readTextFile(dotenv) ?? '', dotenv), ...processEnvironment };
  const [settings, profiles] = together([
    () => parseSettings(agentSchema, [file], environment),
    () => loadProfiles(folder, environment),
  ]);
  const sources = settings.sources.map((source) => toSource(source, settings, folder, [...profiles.keys()]));
  refuseErrors(placementProblems(file, sources, profiles));
  return {
    ...settings,
    file: file.name,
    folder,
    data_dir: resolvePath(folder, settings.data_dir),
    age_key_file: resolvePath(folder, settings.age_key_file ?? environment.SOPS_AGE_KEY_FILE ?? 'secrets/age.key'),
    sources,
    profiles,
  };
}

/** Profiles that have something to serve. The others, such as a base that is only extended, get no proxy. */
export function profilesInUse(config: Config): Profile[] {
  const used = new Set(config.sources.flatMap(profilesOf));
  const extended = new Set([...config.profiles.values()].map((profile) => profile.extends));
  const needed = (profile: Profile): boolean =>
    used.has(profile.name) ||
    config.profiles.size === 1 ||
    (profile.external.length > 0 && !extended.has(profile.name));
  return [...config.profiles.values()].filter(needed);
}

export function profileNamed(config: Config, name: string): Profile {
  const profile = config.profiles.get(name);
  if (profile) return profile;
  throw new DavitError(`There is no profile "${name}". The profiles are: ${[...config.profiles.keys()].join(', ')}.`);
}

/** An app's secrets: `secrets/<name>.env`, then `secrets/<name>.<profile>.env` over it. */
export function loadSecrets(config: Pick<Config, 'folder'>, name: string, profile?: string): Record<string, string> {
  const paths = [name, ...(profile ? [`${name}.${profile}`] : [])].map((stem) =>
    join(config.folder, 'secrets', `${stem}.env`),
  );
  const values: Record<string, string> = Object.assign(
    {},
    ...paths.map((path) => parseDotenv(readTextFile(path) ?? '', path)),
  );
  for (const value of Object.values(values)) conceal(value);
  return values;
}
