import { existsSync } from 'node:fs';
import type { Liquid } from 'liquidjs';
import { templateFolders } from '../../config/presets.js';
import type { Profile } from '../../config/profiles.js';
import { tlsOf } from '../../config/tls.js';
import { DavitError, messageOf } from '../../errors/failure.js';
import { lazy } from '../../package/lazy.js';
import { PLUGINS, pluginsNeeded, requirePlugins } from '../plugins.js';
import { PROXY_PATH, type Section } from '../site.js';
import { requireProtections, templateOf } from './own-template.js';
import { tidy, token } from './token.js';
import { portalView, siteView } from './view.js';

/** What rendering needs to know about the running proxy. */
export interface ProxyFacts {
  /** The gateways of its networks, and the subnets of those that lie outside the profile's range. */
  gateways: string[];
  modules: string[];
}

/** A Caddyfile taken apart: the text before the first header under '', the rest by section name. */
export type Sections = Map<string, string>;

const HEADER = /^# === (.+) ===$/;

export function splitCaddyfile(caddyfile: string): Sections {
  const sections: Sections = new Map();
  for (const part of caddyfile.split(/^(?=# === .+ ===$)/m)) {
    const name = HEADER.exec(part.split('\n', 1)[0] ?? '')?.[1] ?? '';
    sections.set(name, [sections.get(name), `${part.trim()}\n`].filter(Boolean).join('\n'));
  }
  return sections;
}

export function joinCaddyfile(sections: Sections): string {
  return [...sections.keys()]
    .sort()
    .map((name) => sections.get(name))
    .filter(Boolean)
    .join('\n');
}

/** Whatever a template prints becomes one inert token, unless it says `| raw`. */
export function templateEngine(configFolder?: string): Liquid {
  return new (lazy.liquid().Liquid)({
    root: templateFolders(configFolder),
    extname: '.liquid',
    relativeReference: false,
    cache: true,
    strictFilters: true,
    jsTruthy: true,
    outputEscape: (value) => (Array.isArray(value) ? value.map((each) => token(each)).join(' ') : token(value)),
  });
}

let builtInEngine: Liquid | undefined;

/** Parsing takes longer than rendering. Only a user's own templates can change, so without any it is done once. */
function engineFor(configFolder?: string): Liquid {
  if (templateFolders(configFolder).filter(existsSync).length > 1) return templateEngine(configFolder);
  builtInEngine ??= templateEngine();
  return builtInEngine;
}

/** Sites to Caddyfile text. */
export class Renderer {
  private readonly liquid: Liquid;
  private readonly profile: Profile;
  private readonly facts: ProxyFacts;

  constructor(profile: Profile, facts: ProxyFacts, configFolder?: string) {
    this.profile = profile;
    this.facts = facts;
    this.liquid = engineFor(configFolder);
  }

  /** The global options, and the blocks that belong to no app. */
  global(): string {
    const { profile, facts } = this;
    if (profile.portal) requirePlugins(['portal'], facts.modules, `The profile ${profile.name}`, profile);
    const portal = portalView(profile);
    const tls = { ...tlsOf(profile), has_files: typeof profile.tls === 'object' };
    // Only copies of an earlier `global` read has_cache. Its option would tie the Caddyfile to the plugin for good.
    return this.render('global', { portal, tls, has_cache: facts.modules.includes(PLUGINS.cache.module) });
  }

  /** The blocks that load certificate files. The Caddyfile imports them, so that it never names a file that is not there. */
  certificates(certificates: { folder: string; stamp: string; awaited?: string }): string {
    return this.render('certificates', { certificates });
  }

  section({ name, sites, stopped }: Section): string {
    const blocks = sites.map((site) => {
      requirePlugins(pluginsNeeded(site), this.facts.modules, site.host, this.profile);
      return [false, true]
        .map((onDemand) => siteView(site, this.profile, this.facts.gateways, onDemand))
        .filter((view) => view.addresses.length + view.redirect_addresses.length > 0)
        .map((view) => {
          const variables = { app: name, site: view };
          if (view.addresses.length === 0) return this.render('redirects', variables);
          const block = this.render(stopped ? 'stopped' : templateOf(site), variables);
          if (!stopped) requireProtections(site, block);
          return block + this.render('redirects', variables);
        })
        .join('');
    });
    const headed = tidy(blocks.join('\n')).replace(/^(?=[^\s#}].*\{$)/gm, `# === ${name} ===\n`);
    return sites.length === 0 ? '' : `# === ${name} ===\n${headed.replace(`# === ${name} ===\n`, '')}`;
  }

  private render(template: string, variables: object): string {
    const { name, domain, tls, proxy } = this.profile;
    const globals = { profile: { name, domain, tls, proxy }, paths: PROXY_PATH, ...variables };
    try {
      return tidy(this.liquid.renderFileSync(template, {}, { globals }));
    } catch (error) {
      const missing = /Failed to lookup "(.+?)"/.exec(messageOf(error))?.[1];
      throw new DavitError(
        missing
          ? `There is no template "${missing}". Create templates/${missing}.liquid beside davit.yaml.`
          : `The template ${template} failed: ${messageOf(error)}`,
      );
    }
  }
}
