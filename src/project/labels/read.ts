import type { Model } from '../../compose/model.js';
import type { Profile } from '../../config/profiles.js';
import { type SiteSpec, siteSchema } from '../../config/schema/site.js';
import { conceal, mask } from '../../errors/mask.js';
import type { Problem } from '../../errors/problem.js';
import type { Project } from '../project.js';
import { warningFor } from './advice.js';
import { readCaddy } from './caddy.js';
import { Findings, type LabelContext } from './findings.js';
import { labelsOf } from './label.js';
import { readNginx } from './nginx.js';
import { publishable } from './publish.js';
import type { WrittenSite } from './site.js';
import { readTraefik } from './traefik/routers.js';

export interface LabelReading {
  /** Every target has its service and port. A site that has only routes is no target itself. */
  sites: SiteSpec[];
  /** The services that have another proxy's labels or `VIRTUAL_HOST`, published or not. */
  labelled: string[];
  /** Why a service is not published, and what to add. */
  withheld: Problem[];
  /** What was dropped, and guards nothing. */
  notes: Problem[];
}

/** Masks the password hashes in a model's labels from now on, whether or not davit can use them. */
export function concealLabelHashes({ services }: Model): void {
  const labels = Object.values(services).flatMap(({ labels, deploy }) => [labels, deploy?.labels]);
  for (const [key, value] of labels.flatMap((each) => Object.entries(Object(each)))) {
    if (/^traefik\..*\.(basic|digest)(auth)?(\.users)?$/i.test(key))
      for (const user of String(value).split(',')) conceal(user.trim().split(':').at(-1));
    else if (/^caddy.*basic_?auth(_\d+)?\./.test(key)) conceal(String(value));
  }
}

function distinct<T>(items: T[], keyOf: (item: T) => unknown): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(keyOf(item)), item])).values()];
}

/** As `sitesFromLabels`, with the sites as a user would write them. */
export function readLabels(
  project: Project,
  context: LabelContext,
): Omit<LabelReading, 'sites'> & { sites: WrittenSite[] } {
  concealLabelHashes(project.model);
  const { labels, environment } = labelsOf(project);
  const findings = new Findings();
  // Traefik's come after Caddy's, so that traefik.enable=false keeps back the routes of both.
  readCaddy(labels, findings);
  readTraefik(labels, project, context, findings);
  readNginx([...environment, ...labels.filter(({ key }) => key.startsWith('com.github.'))], project, context, findings);
  const sites = publishable(findings, project);
  const masked = (problem: Problem): Problem => ({ ...problem, message: mask(problem.message) });
  const refusals = distinct(findings.refusals, ({ label, message }) => [label.service, message]);
  const kept = new Set(refusals.map(({ label }) => label.service));
  return {
    sites,
    labelled: Object.keys(project.model.services).filter((name) => findings.labelled.has(name)),
    withheld: refusals.map((refusal) => masked(warningFor(refusal, findings, project, context))),
    notes: distinct(findings.notes, ({ label, message }) => [label.service, message])
      .filter(({ label }) => !kept.has(label.service))
      .map(({ label, message }) => masked(project.at('warning', label.at, message))),
  };
}

/** The sites that labels for Traefik, caddy-docker-proxy or nginx-proxy ask for. No route gets less protection than they do. */
export function sitesFromLabels(
  project: Project,
  context: { middlewares: Profile['middlewares']; imagePorts: (service: string) => number[] },
): LabelReading {
  const { sites, ...rest } = readLabels(project, context);
  return { sites: sites.map((site) => siteSchema.parse(site)), ...rest };
}
