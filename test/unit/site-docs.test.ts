import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { check } from '../../src/config/check.js';
import { withPreset } from '../../src/config/presets.js';
import { appSchema } from '../../src/config/schema/app.js';
import { profileSchema } from '../../src/config/schema/profile.js';
import { snippetFault } from '../../src/config/snippet.js';
import { mapStrings } from '../../src/formats/data.js';
import { YamlFile } from '../../src/formats/yaml-file.js';
import { packagePath } from '../../src/package/files.js';
import { Renderer } from '../../src/proxy/caddyfile/render.js';
import { PLUGINS } from '../../src/proxy/plugins.js';
import { folderWith } from '../support/folders.js';
import { profileOf, sectionFor } from '../support/sections.js';

const VARIABLES: Record<string, string> = {
  '${ADMIN_HASH}': `$2b$12$${'a'.repeat(53)}`,
  '${PORTAL_KEY}': 'k'.repeat(32),
};
const pages = ['sites', 'templates', 'labels', 'plugins']
  .map((page) => readFileSync(packagePath(`docs/${page}.md`), 'utf8'))
  .join('\n');
const samples = (language: string) =>
  [...pages.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, text]) => text);

test.each(samples('yaml').map((text, index) => [index + 1, text] as const))(
  'sample %i of the site pages is valid',
  (_number, text) => {
    const data = mapStrings(Object(new YamlFile('sample', text).data), (value) => VARIABLES[value] ?? value);
    const settings = data['x-davit'];
    const { mistakes } = settings ? check(appSchema, settings) : check(profileSchema, { domain: 'home.test', ...data });
    expect(mistakes).toEqual([]);
    const own = folderWith({ 'templates/maintenance.liquid': samples('liquid')[0] });
    const renderer = new Renderer(
      profileOf(),
      { gateways: [], modules: Object.values(PLUGINS).map(({ module }) => module) },
      own,
    );
    for (const { upstream_tls: _needsItsFile, ...site } of settings?.sites ?? []) {
      expect(snippetFault(site.snippet ?? '')).toBeUndefined();
      expect(renderer.section(sectionFor('blog', Object(withPreset(site))))).toMatch(/^# === blog ===\n/);
    }
  },
);
