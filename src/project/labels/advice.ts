import { likelyPort } from '../../compose/http-ports.js';
import type { Problem } from '../../errors/problem.js';
import type { Project } from '../project.js';
import type { Findings, LabelContext, Refusal } from './findings.js';
import { isFullHost } from './place.js';

const ADDRESS_LIST = /(white|allow)-?list|local|internal|private|\blan\b/i;

function profileLines(middleware: string): string[] {
  const key = /^\w[\w@.-]*$/.test(middleware) ? middleware : JSON.stringify(middleware);
  return [
    'Say in the profile what it means, in a site’s options, or {} if it guards nothing. For example:',
    'middlewares:',
    `  ${key}: ${ADDRESS_LIST.test(middleware) ? '{ access: private }' : '{ forward_auth: { app: authelia } }'}`,
  ];
}

/** The lines are private, so that pasting them opens nothing that the labels guard. */
function siteLines(service: string, findings: Findings, { model, request }: Project, context: LabelContext): string[] {
  const host = findings.wanted.find((place) => place.service === service && isFullHost(place.host ?? ''))?.host;
  const port =
    findings.routes.find(({ target }) => target.service === service)?.target.port ??
    likelyPort(model.services[service] ?? {}, context.imagePorts?.(service) ?? []);
  return [
    'Change that, or write the app’s sites in the Compose file (`davit new --from-labels` prints the others):',
    'x-davit:',
    '  sites:',
    `    - host: ${host ?? request.app}`,
    `      service: ${service}`,
    ...(port ? [`      port: ${port}`] : []),
    '      access: private # or the guards that it needs',
  ];
}

/** Why a service is not published, and the lines that would publish it. */
export function warningFor(refusal: Refusal, findings: Findings, project: Project, context: LabelContext): Problem {
  const { label, message, middleware } = refusal;
  const lines = middleware ? profileLines(middleware) : siteLines(label.service, findings, project, context);
  return project.at('warning', label.at, `${label.service} is not published: ${message}. ${lines.join('\n')}`);
}
