import { existsSync, readdirSync } from 'node:fs';
import { join, posix } from 'node:path';
import { didYouMean } from './check.js';
import { Invalid } from './errors.js';
import { presetNames, unknownPreset, withPreset } from './presets.js';
import { type ProfileSettings, profileSchema } from './profile-schema.js';
import { type Environment, parseSettings, problemIn, readYamlFile, resolvePath } from './settings-file.js';
import { isRecord, type YamlFile } from './yaml-file.js';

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

function toProfile(name: string, files: YamlFile[], folder: string, environment: Environment): Profile {
  const settings = parseSettings(profileSchema, files, environment, (data) =>
    isRecord(data) && Array.isArray(data.external)
      ? { ...data, external: data.external.map((site) => withPreset(site, folder)) }
      : data,
  );
  const presets = presetNames(folder);
  for (const [index, { preset }] of settings.external.entries()) {
    if (!preset || presets.includes(preset)) continue;
    throw new Invalid([problemIn(files, 'error', ['external', index, 'preset'], unknownPreset(preset, presets))]);
  }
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
  const profiles = new Map<string, Profile>();
  for (const [name, file] of files) {
    const extended = [...files.values()].some(({ data }) => isRecord(data) && data.extends === name);
    const chain = lineage(file, files);
    const partial = extended && !chain.some(({ data }) => isRecord(data) && data.domain);
    if (name.startsWith('_') || partial) continue;
    profiles.set(name, toProfile(name, chain, folder, environment));
  }
  return profiles;
}
