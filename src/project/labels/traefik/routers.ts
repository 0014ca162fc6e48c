import type { Project } from '../../project.js';
import { type Findings, isGuarded, type LabelContext, Refusal } from '../findings.js';
import { grouped, type Label, listIn } from '../label.js';
import { entryPointMiddlewares, soundsPrivate, soundsSecure } from './entry-points.js';
import { combined, Middlewares } from './middlewares.js';
import { parseRule } from './rule.js';
import { isOn, refuseOthers, type Section, sectionsOf, setting } from './section.js';
import { serviceOf, stripping, TUNING, targetOf } from './target.js';
import type { Effect } from './translate.js';

const KNOWN_LABEL = /^traefik\.(enable$|(docker|swarm|tcp|udp|tls\.stores)\.|http\.(routers|services|middlewares)\.)/i;
const ROUTER_READ = /^(rule|entrypoints|middlewares|service|priority|tls|tls\.options)$/;
const ROUTER_HARMLESS = /^(tls\.(certresolver|domains\[\d+\]\..+)|observability\..+|rulesyntax)$/;

interface Reading {
  project: Project;
  context: LabelContext;
  findings: Findings;
  routers: Section[];
  services: Section[];
  middlewares: Middlewares;
}

function entryPointsOf(router: Section): string[] {
  const label = setting(router, 'entrypoints');
  return label ? listIn(label) : [];
}

function isSecure(router: Section): boolean {
  const tls = router.settings.some(({ option, value }) => /^tls(\.|$)/.test(option) && !/^false$/i.test(value));
  return tls || entryPointsOf(router).some(soundsSecure);
}

function refuseRouter(router: Section, { routers }: Reading): void {
  refuseOthers(router, ROUTER_READ, ROUTER_HARMLESS);
  const [entryPoints, tls, priority] = ['entrypoints', 'tls.options', 'priority'].map((key) => setting(router, key));
  const inside = entryPointsOf(router).find(soundsPrivate);
  if (entryPoints && inside) throw new Refusal(entryPoints, `its entry point ${inside} does not sound public`);
  if (tls && tls.value !== 'default')
    throw new Refusal(tls, `the TLS options ${tls.value} may ask for a client certificate, which a site cannot`);
  if (priority && !/^-?\d+$/.test(priority.value)) throw new Refusal(priority, 'its priority is not a number');
  const twin = routers.find((other) => other !== router && other.name === router.name);
  if (twin) throw new Refusal(router.first, `${twin.first.service} also has a router named ${router.name}`);
}

/** Whether a router is only the way in over plain HTTP. Were it followed, it would open what its HTTPS twin guards. */
function isHttpSide(router: Section, effects: Effect[], { routers }: Reading): boolean {
  if (isSecure(router) || effects.some(({ options = {} }) => isGuarded(options))) return false;
  const siblings = routers.filter((other) => other !== router && other.first.service === router.first.service);
  const redirects = effects.some(({ redirectsToHttps }) => redirectsToHttps);
  return siblings.some(isSecure) || (redirects && (siblings.length > 0 || entryPointsOf(router).length > 0));
}

function noteUpstream(section: Section | undefined, { findings }: Reading): void {
  for (const label of section?.settings ?? []) {
    if (TUNING.test(label.option)) findings.notes.push({ label, message: `${label.key} is not followed.` });
    if (label.option === 'loadbalancer.server.scheme' && label.value === 'https') {
      const message = `${label.service}’s certificate is verified. If it signed that itself, write a site with upstream_tls.`;
      findings.notes.push({ label, message });
    }
  }
}

function readRouter(router: Section, reading: Reading): void {
  const { project, context, findings } = reading;
  const [rule, listed] = [setting(router, 'rule'), setting(router, 'middlewares')];
  const [label, listedAt] = [rule ?? router.first, listed ?? router.first];
  const faultsBefore = findings.refusals.length;
  findings.attempt(() => refuseRouter(router, reading));
  const shared = entryPointMiddlewares(entryPointsOf(router), project.model);
  const own = listed && !listed.unset ? listIn(listed) : [];
  const effects = reading.middlewares.effectsOf([...shared, ...own], listedAt, findings);
  const { matches, fault } = rule ? parseRule(rule.value) : { matches: [], fault: 'is missing' };
  if (findings.refusals.length === faultsBefore && isHttpSide(router, effects, reading)) {
    const twins = reading.routers.filter((other) => other !== router && setting(other, 'rule')?.value === rule?.value);
    if (twins.length === 0 && !effects.some(({ redirectsToHttps }) => redirectsToHttps))
      findings.notes.push({
        label,
        message: `The router ${router.name} is left out, since it is for plain HTTP only.`,
      });
    return;
  }
  const priority = Number(setting(router, 'priority')?.value) || label.value.length;
  const places = matches.map((match) => ({ ...match, priority }));
  findings.want(label.service, places);
  findings.attempt(() => {
    if (rule?.unset) return;
    if (fault) throw new Refusal(label, `the rule of the router ${router.name} ${fault}`);
    const { request_headers, ...options } = combined(effects, listedAt);
    const section = serviceOf(router, reading.services, project.model.name);
    // A fault in another service's labels must keep this router back too.
    const upstream = findings.attempt(() => targetOf(label, section, project, context));
    if (!upstream) {
      if (section && section.first.service !== label.service)
        findings.refuse(label, `it leads to ${section.first.service}, which is not published`);
      return;
    }
    noteUpstream(section, reading);
    const prefixes = effects.find(({ strips }) => strips)?.strips ?? [];
    for (const { host = '', path } of places) {
      const target = stripping({ ...upstream, ...(request_headers && { request_headers }) }, path, prefixes, listedAt);
      findings.routes.push({ host, path, priority, label, target, options });
    }
  });
}

function checkService(service: string, labels: Label[], findings: Findings): void {
  const switches = labels.filter(({ key }) => /^traefik\.enable$/i.test(key));
  const off = switches.find((label) => !findings.attempt(() => isOn(label)));
  const routed =
    findings.wanted.some((place) => place.service === service) ||
    findings.routes.some(({ target }) => target.service === service);
  // It is no news that a service without a route, such as a database, is switched off.
  if (off && routed) findings.refuse(off, `${off.key} is not true`);
  if (off) return;
  const unknown = labels.find(({ key }) => !KNOWN_LABEL.test(key));
  if (unknown) findings.refuse(unknown, `davit does not know ${unknown.key} from Traefik 2 or 3`);
  const raw = labels.find(({ key }) => /^traefik\.(tcp|udp)\./i.test(key));
  if (raw)
    findings.notes.push({ label: raw, message: 'TCP and UDP routers are not followed. Publish the port instead.' });
  if (labels[0] && !routed && !findings.refusals.some(({ label }) => label.service === service))
    findings.refuse(labels[0], 'its labels have no router that serves a host');
}

/** Reads the labels of Traefik 2 and 3. */
export function readTraefik(all: Label[], project: Project, context: LabelContext, findings: Findings): void {
  const labels = all.filter(({ key }) => /^traefik\./i.test(key));
  const [routers, services] = [sectionsOf(labels, 'routers'), sectionsOf(labels, 'services')];
  const middlewares = new Middlewares(labels, project, context);
  for (const router of routers) readRouter(router, { project, context, findings, routers, services, middlewares });
  for (const [service, own] of grouped(labels, (label) => label.service)) {
    findings.labelled.add(service);
    checkService(service, own, findings);
  }
}
