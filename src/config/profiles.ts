import { existsSync, readdirSync } from 'node:fs';
import { join, posix } from 'node:path';
import { concealLikelySecret } from '../errors/mask.js';
import { Invalid, refuseErrors, together } from '../errors/problem.js';
import { didYouMean } from '../errors/suggest.js';
import { isRecord } from '../formats/data.js';
import type { YamlFile } from '../formats/yaml-file.js';
import { problemIn, readYamlFile } from '../formats/yaml-file.js';
import { resolvePath } from '../names/path.js';
import { traefikName } from '../names/traefik.js';
import type { Mistake } from './check.js';
import { portalMistakes } from './portal.js';
import { presetNames, unknownPreset, withPreset } from './presets.js';
import type { BackupSettings } from './schema/data.js';
import { type ProfileSettings, profileSchema } from './schema/profile.js';
import { type Environment, parseSettings } from './settings-file.js';
import { snippetFault } from './snippet.js';

export interface Profile extends ProfileSettings {
  name: string;
}

function lineage(file: YamlFile, files: Map<string, YamlFile>, children: YamlFile[] = []): YamlFile[] {
  const name = isRecord(file.data) ? file.data.extends : undefined;
  if (typeof name !== 'string') return [file, ...children];
  const parent = files.get(name);
  if (parent && parent !== file && !children.includes(parent)) return lineage(parent, files, [file, ...children]);
  const cause = parent
    ? 'leads back to this one. Break the circle.'
    : `does not exist.${didYouMean(name, [...files.keys()])}`;
  throw new Invalid([file.problem('error', ['extends'], `The profile "${name}" ${cause}`)]);
}

function externalMistakes({ external, domain }: ProfileSettings, folder: string): Mistake[] {
  const presets = presetNames(folder);
  const taken = new Set<string>();
  return external.flatMap((entry, index) => {
    const { name, site = name, aliases, redirect_from, preset, snippet, upstream_tls } = entry;
    const faults: [key: string, message: string | undefined][] = [];
    if (preset && !presets.includes(preset)) faults.push(['preset', unknownPreset(preset, presets)]);
    if (snippet) faults.push(['snippet', snippetFault(snippet)]);
    if (entry.enabled && upstream_tls?.ca_file && !existsSync(resolvePath(folder, upstream_tls.ca_file)))
      faults.push(['upstream_tls', `${upstream_tls.ca_file} does not exist. Its path starts beside davit.yaml.`]);
    const hosts = [site, ...aliases, ...redirect_from].map((host) => (host.includes('.') ? host : `${host}.${domain}`));
    for (const claim of entry.enabled ? [`name ${name}`, ...hosts.map((host) => `host ${host}`)] : []) {
      if (taken.has(claim)) faults.push(['name', `The ${claim} is used twice. Give each site its own.`]);
      taken.add(claim);
    }
    return faults.flatMap(([key, message]) => (message ? { path: ['external', index, key], message } : []));
  });
}

function middlewareMistakes({ middlewares }: ProfileSettings): Mistake[] {
  const names = Object.keys(middlewares);
  return Object.entries(middlewares).flatMap(([name, { snippet }]) => {
    const first = names.find((other) => traefikName(other) === traefikName(name));
    if (first !== name) return { path: ['middlewares', name], message: `${name} is the same as ${first}. Keep one.` };
    const message = snippet && snippetFault(snippet);
    return message ? { path: ['middlewares', name, 'snippet'], message } : [];
  });
}

function withLocalFiles(backups: BackupSettings, folder: string): BackupSettings {
  const { ssh, environment } = backups;
  for (const [name, value] of Object.entries(environment)) concealLikelySecret(name, value);
  return {
    ...backups,
    ssh: ssh && {
      identity_file: resolvePath(folder, ssh.identity_file),
      known_hosts_file: resolvePath(folder, ssh.known_hosts_file),
    },
  };
}

function toProfile(name: string, files: YamlFile[], folder: string, environment: Environment): Profile {
  const settings = parseSettings(profileSchema, files, environment, (data) =>
    isRecord(data) && Array.isArray(data.external)
      ? { ...data, external: data.external.map((site) => withPreset(site, folder)) }
      : data,
  );
  const mistakes = [
    ...externalMistakes(settings, folder),
    ...middlewareMistakes(settings),
    ...portalMistakes(settings),
  ];
  refuseErrors(mistakes.map(({ path, message }) => problemIn(files, 'error', path, message)));
  const remote = settings.docker.startsWith('ssh://');
  if (remote && !settings.root.startsWith('/')) {
    throw new Invalid([problemIn(files, 'error', ['root'], 'root is on the server, so it must be an absolute path.')]);
  }
  const local = (path?: string): string | undefined => path && resolvePath(folder, path);
  const { identity_file, known_hosts_file, config_file } = settings.ssh;
  return {
    ...settings,
    name,
    root: remote ? posix.resolve(settings.root) : resolvePath(folder, settings.root),
    backups: withLocalFiles(settings.backups, folder),
    ssh: {
      ...settings.ssh,
      identity_file: local(identity_file),
      known_hosts_file: local(known_hosts_file),
      config_file: local(config_file),
    },
  };
}

/** Reads `profiles/*.yaml`. A file whose name starts with `_` is only there to be extended. */
export function loadProfiles(folder: string, environment: Environment): Map<string, Profile> {
  const directory = join(folder, 'profiles');
  const files = new Map<string, YamlFile>();
  for (const entry of existsSync(directory) ? readdirSync(directory).sort() : []) {
    const name = /^(\w[\w-]*)\.ya?ml$/.exec(entry)?.[1];
    const file = name && readYamlFile(join(directory, entry));
    if (name && file) files.set(name, file);
  }
  const load = (name: string, file: YamlFile): [string, Profile][] => {
    const extended = [...files.values()].some(({ data }) => isRecord(data) && data.extends === name);
    const chain = lineage(file, files);
    const partial = extended && !chain.some(({ data }) => isRecord(data) && data.domain);
    return name.startsWith('_') || partial ? [] : [[name, toProfile(name, chain, folder, environment)]];
  };
  return new Map(together([...files].map((entry) => () => load(...entry))).flat());
}
