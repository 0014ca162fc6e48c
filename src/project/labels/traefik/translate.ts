import { isIP } from 'node:net';
import { check } from '../../../config/check.js';
import { type MiddlewareOptions, middlewareSchema } from '../../../config/schema/site.js';
import type { Project } from '../../project.js';
import { Refusal } from '../findings.js';
import { listIn } from '../label.js';
import { headerOptions } from './headers.js';
import { isOn, refuseOthers, type Section, type Setting, setting } from './section.js';

/** What one middleware does. */
export interface Effect {
  options?: MiddlewareOptions;
  /** Prefixes, of which the first that fits is removed. */
  strips?: string[];
  redirectsToHttps?: boolean;
  chain?: string[];
}

type Translator = (section: Section, project: Project) => Effect;

const BCRYPT = /^[^:]+:\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$/;

function required(section: Section, option: string): Setting {
  const found = setting(section, option);
  if (!found?.value) throw new Refusal(section.first, `it has no ${option}`);
  return found;
}

function asOptions({ first }: Section, written: object): Effect {
  const { data, mistakes } = check(middlewareSchema, written);
  if (!data) throw new Refusal(first, `a site cannot take it (${mistakes[0]?.message.replace(/\.$/, '')})`);
  return { options: data };
}

function basicAuth(section: Section): Effect {
  const users = setting(section, 'basicauth.users');
  // First, since a hash whose $ is not doubled would have a part of it named as an unset variable.
  if (users && (users.unset || !listIn(users).every((user) => BCRYPT.test(user))))
    throw new Refusal(
      users,
      'Caddy checks only whole bcrypt hashes, as `davit hash-password` makes, with $$ for each $',
    );
  refuseOthers(section, /^basicauth\.(users|removeheader)$/, /^basicauth\.realm$/);
  return asOptions(section, {
    basic_auth: {
      users: Object.fromEntries(listIn(required(section, 'basicauth.users')).map((user) => user.split(':'))),
    },
    ...(isOn(setting(section, 'basicauth.removeheader')) && { request_headers: { Authorization: null } }),
  });
}

function portalAt(address: Setting, { model, request }: Project): object {
  const url = URL.canParse(address.value) ? new URL(address.value) : undefined;
  if (!url || url.username || url.password) throw new Refusal(address, 'its address is not a plain URL');
  const { hostname, protocol, port, origin } = url;
  const uri = url.pathname + url.search;
  const [service] =
    Object.entries(model.services).find(([name, { container_name }]) => [name, container_name].includes(hostname)) ??
    [];
  if (service && protocol === 'http:') return { app: request.app, service, port: port || 80, uri };
  if (service || !hostname.includes('.') || (isIP(hostname) && hostname.startsWith('127.')))
    throw new Refusal(address, `davit cannot tell which app ${hostname} is`);
  return { url: origin, uri };
}

function forwardAuth(section: Section, project: Project): Effect {
  refuseOthers(
    section,
    /^forwardauth\.(address|authresponseheaders)$/,
    /^forwardauth\.(trustforwardheader|maxresponsebodysize)$/,
  );
  const copied = setting(section, 'forwardauth.authresponseheaders');
  const portal = portalAt(required(section, 'forwardauth.address'), project);
  return asOptions(section, { forward_auth: { ...portal, copy_headers: copied ? listIn(copied) : [] } });
}

function allowList(section: Section): Effect {
  refuseOthers(section, new RegExp(`^${kindOf(section)}\\.sourcerange$`), /^ipallowlist\.rejectstatuscode$/);
  const ranges = required(section, `${kindOf(section)}.sourcerange`);
  if (!listIn(ranges).every((range) => isIP(range.split('/')[0] ?? '')))
    throw new Refusal(ranges, 'it has something other than address ranges');
  return asOptions(section, { access: listIn(ranges) });
}

function redirectScheme(section: Section): Effect {
  refuseOthers(section, /^redirectscheme\.scheme$/, /^redirectscheme\.(permanent|port)$/);
  const scheme = required(section, 'redirectscheme.scheme');
  if (scheme.value !== 'https') throw new Refusal(scheme, 'it redirects to something other than HTTPS');
  return { redirectsToHttps: true };
}

function redirectRegex(section: Section): Effect {
  refuseOthers(section, /^redirectregex\.(regex|replacement)$/, /^redirectregex\.permanent$/);
  const [from, to] = [required(section, 'redirectregex.regex'), required(section, 'redirectregex.replacement')];
  if (!/^\^?http:\/\/\(\.[*+]\)\$?$/.test(from.value) || !/^https:\/\/\$(1|\{1\})$/.test(to.value))
    throw new Refusal(from, 'a site’s redirects take no regular expression');
  return { redirectsToHttps: true };
}

function buffering(section: Section): Effect {
  refuseOthers(
    section,
    /^buffering\.maxrequestbodybytes$/,
    /^buffering\.(mem\w+|maxresponsebodybytes|retryexpression)$/,
  );
  const bytes = setting(section, 'buffering.maxrequestbodybytes')?.value ?? '0';
  return bytes === '0' ? {} : asOptions(section, { max_body: `${bytes}B` });
}

function stripPrefix(section: Section): Effect {
  refuseOthers(section, /^stripprefix\.prefixes$/, /^stripprefix\.forceslash$/);
  return { strips: listIn(required(section, 'stripprefix.prefixes')) };
}

function chain(section: Section): Effect {
  refuseOthers(section, /^chain\.middlewares$/);
  return { chain: listIn(required(section, 'chain.middlewares')) };
}

/** A site compresses, and tries an upstream again, without being asked. */
function builtIn(section: Section): Effect {
  refuseOthers(section, new RegExp(`^${kindOf(section)}(\\.|$)`));
  return {};
}

const TRANSLATORS = new Map<string, Translator>(
  Object.entries({
    basicauth: basicAuth,
    buffering,
    chain,
    compress: builtIn,
    forwardauth: forwardAuth,
    headers: (section: Section): Effect => asOptions(section, headerOptions(section)),
    ipallowlist: allowList,
    ipwhitelist: allowList,
    redirectregex: redirectRegex,
    redirectscheme: redirectScheme,
    retry: builtIn,
    stripprefix: stripPrefix,
  }),
);

function kindOf({ first }: Section): string {
  return first.option.split('.')[0] ?? '';
}

/** What a middleware that labels define does, or a refusal. */
export function translate(section: Section, project: Project): Effect {
  const translator = TRANSLATORS.get(kindOf(section));
  if (!translator) throw new Refusal(section.first, `davit does not translate ${kindOf(section)}`);
  return translator(section, project);
}
