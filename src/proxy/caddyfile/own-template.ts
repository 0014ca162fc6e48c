import { existsSync } from 'node:fs';
import { DavitError } from '../../errors/failure.js';
import { packagePath } from '../../package/files.js';
import type { Site } from '../site.js';
import { token } from './token.js';

/** The template that renders a site. A repo names it, and the built-in parts are no whole site block. */
export function templateOf({ template = 'site', host }: Site): string {
  if (template === 'site' || !existsSync(packagePath(`templates/${template}.liquid`))) return template;
  throw new DavitError(`${host}: "${template}" is a part of davit's own templates. Name a template of your own.`);
}

/** A user's template may forget a protection that the site asks for. */
export function requireProtections(site: Site, block: string): void {
  const evidence: [option: string, asked: unknown, directive: string][] = [
    ['access', site.access && !site.access.includes('public'), ' client_ip '],
    ['basic_auth', site.basic_auth.length, '\tbasic_auth '],
    ['forward_auth', site.forward_auth, ` ${token(site.portalAddress)}`],
    ['rate_limit', site.rate_limit.length, '\trate_limit '],
    ['portal', site.portal, '\tauthorize '],
  ];
  const dropped = evidence.find(([, asked, directive]) => asked && !block.includes(directive));
  if (!dropped) return;
  throw new DavitError(
    `${site.host} sets ${dropped[0]}, which the template "${site.template ?? 'site'}" leaves out. Add {% render 'guards' %} at the start of its route.`,
  );
}
