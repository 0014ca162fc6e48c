import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { didYouMean } from '../errors/suggest.js';
import { isRecord } from '../formats/data.js';
import { readYamlFile } from '../formats/yaml-file.js';
import { packagePath } from '../package/files.js';
import type { Mistake } from './check.js';

/** Where templates and presets are looked for: the user's own first. Never in an app's repo. */
export function templateFolders(configFolder?: string): string[] {
  return [...(configFolder ? [join(configFolder, 'templates')] : []), packagePath('templates')];
}

export function presetNames(configFolder?: string): string[] {
  const folders = templateFolders(configFolder).map((folder) => join(folder, 'presets'));
  const files = folders.filter(existsSync).flatMap((folder) => readdirSync(folder));
  return files.filter((file) => file.endsWith('.yaml')).map((file) => file.slice(0, -'.yaml'.length));
}

export function unknownPreset(name: string, names: string[]): string {
  return `There is no preset "${name}".${didYouMean(name, names) || ` The presets are: ${names.join(', ')}.`}`;
}

function layer(preset: unknown, own: unknown): unknown {
  if (Array.isArray(preset) && Array.isArray(own)) return [...own, ...preset];
  if (!isRecord(preset) || !isRecord(own)) return own;
  return {
    ...preset,
    ...Object.fromEntries(Object.entries(own).map(([key, value]) => [key, layer(preset[key], value)])),
  };
}

/** A site as written, over the options of the preset that it names. */
export function withPreset(site: unknown, configFolder?: string): unknown {
  if (!isRecord(site) || typeof site.preset !== 'string' || !presetNames(configFolder).includes(site.preset))
    return site;
  const paths = templateFolders(configFolder).map((folder) => join(folder, 'presets', `${site.preset}.yaml`));
  return layer(readYamlFile(paths.find(existsSync) ?? '')?.data, site);
}

/** The sites, as written, that name a preset which does not exist. */
export function presetMistakes(sites: unknown[], configFolder?: string): Mistake[] {
  const names = presetNames(configFolder);
  return sites.flatMap((site, index) =>
    isRecord(site) && typeof site.preset === 'string' && !names.includes(site.preset)
      ? { path: ['sites', index, 'preset'], message: unknownPreset(site.preset, names) }
      : [],
  );
}
