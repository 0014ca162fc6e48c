import { declaredPorts, likelyPort } from '../../compose/http-ports.js';
import { type SiteSpec, siteSchema } from '../../config/schema/site.js';
import type { Project } from '../project.js';
import { doubtAbout } from './doubt.js';
import { evidentTargets, type Guess, guessTarget, type HttpAnswer, type ImagePorts, type WebTarget } from './guess.js';

export interface Circumstances {
  imagePorts: ImagePorts;
  /** It is the app's first deploy, or its file asks. Otherwise only what is plain counts, as it always has. */
  discovers: boolean;
  /** The automatic site that is live, and whether its service said then that it has that port. */
  live?: WebTarget & { wasDeclared: boolean };
  answers?: HttpAnswer[];
}

export interface AutomaticSite {
  sites: SiteSpec[];
  /** Why the file speaks against a site that stays because it is live. */
  doubt?: string;
  /** Why there is none, and what to add. */
  hint?: string;
  questions: WebTarget[];
}

function siteLines(app: string, { service, port }: WebTarget): string {
  return ['x-davit:', '  sites:', `    - host: ${app}`, `      service: ${service}`, `      port: ${port}`].join('\n');
}

function unclearHint({ model, request }: Project, { tied }: Guess): string {
  const [name = 'web', service = {}] = Object.entries(model.services)[0] ?? [];
  const example = tied[0] ?? { service: name, port: likelyPort(service, []) ?? 8080 };
  const cause =
    tied.length > 1
      ? `${tied.map((each) => each.service).join(' and ')} all look like web servers`
      : 'no service plainly speaks HTTP';
  return `No site, since ${cause}. To get one, add this to the Compose file (or "sites: []" for none):\n${siteLines(request.app, example)}`;
}

function doubtHint({ request }: Project, target: WebTarget, doubt: string): string {
  const access = '      access: private # for the LAN alone; leave this line out to open it to anyone';
  return `No site, since ${doubt}. To get one, add this to the Compose file (or "sites: []" for none):\n${siteLines(request.app, target)}\n${access}`;
}

/** Only a site that every release of davit would have given, so that an upgrade publishes nothing new. */
function plainGuess({ model, request }: Project, imagePorts: ImagePorts): Guess {
  const evident = evidentTargets(model, imagePorts);
  const { target } = guessTarget(model, request.app, imagePorts);
  return { target: evident.length === 1 ? target : undefined, questions: [], tied: evident };
}

/** A live site stays with its service, and follows it to another port. */
function stillLive({ model }: Project, { live, imagePorts }: Circumstances): WebTarget | undefined {
  const service = live && model.services[live.service];
  if (!live || !service) return undefined;
  const own = imagePorts(live.service);
  const likely = likelyPort(service, own);
  const declared = declaredPorts(service);
  const hasMoved = live.wasDeclared && !(declared.length > 0 ? declared : own).includes(live.port);
  return { service: live.service, port: (hasMoved && likely) || live.port };
}

/** The site of an app whose file lists none. */
export function chooseSite(project: Project, circumstances: Circumstances): AutomaticSite {
  const { model, request } = project;
  const { imagePorts, discovers, live, answers } = circumstances;
  const kept = stillLive(project, circumstances);
  if (kept) return { sites: [siteSchema.parse(kept)], doubt: doubtAbout(kept, model), questions: [] };
  const guess =
    discovers || live ? guessTarget(model, request.app, imagePorts, answers) : plainGuess(project, imagePorts);
  const { target, questions } = guess;
  if (!target) return { sites: [], hint: unclearHint(project, guess), questions: live ? [] : questions };
  const doubt = doubtAbout(target, model);
  return doubt
    ? { sites: [], hint: doubtHint(project, target, doubt), questions: [] }
    : { sites: [siteSchema.parse(target)], questions: [] };
}
