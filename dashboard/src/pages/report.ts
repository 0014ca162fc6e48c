import type { AppHealth, Finding, Report, ServerHealth, Severity } from '../../../src/report/model.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import { count, percent, short, size } from '../format.js';
import type { Act, Page, Snapshot } from '../page.js';
import { appLink, card, dot, empty, fact, heading, pill, prose, table, when } from '../parts.js';
import type { State } from '../tones.js';
import { stateOf } from '../tones.js';
import { certificateTable } from './certificates.js';

function verdict({ attention }: Report): Child {
  const amount = (wanted: Severity): number => attention.filter(({ severity }) => severity === wanted).length;
  if (amount('problem') > 0) return [dot('bad'), `Not ok: ${count(amount('problem'), 'problem')}`];
  if (attention.some(({ unknown }) => unknown)) return [dot('warn'), 'Not all is known'];
  return amount('warning') > 0
    ? [dot('warn'), `Ok, with ${count(amount('warning'), 'warning')}`]
    : [dot('good'), 'All is well'];
}

function none(): HTMLElement {
  return empty('No report yet', 'Run `davit report`, or add a `schedule` under `reports` in davit.yaml.');
}

export function reportSummary(report: Report | null): HTMLElement {
  if (!report) return none();
  const { apps, certificates, attention, at } = report;
  const fine = (list: { state: State }[], state: State): string =>
    `${list.filter((each) => each.state === state).length} of ${list.length}`;
  const times = apps
    .flatMap((app) => app.requests)
    .flatMap(({ ms }) => ms ?? [])
    .sort((a, b) => a - b);
  return h(
    '.summary',
    h('p.verdict', verdict(report), h('span.muted', when(at))),
    attention.slice(0, 1).map(({ subject, message }) => h('p.muted.clamp', `${subject}: `, prose(message))),
    h(
      'dl',
      fact('Apps healthy', fine(apps, 'healthy')),
      certificates.length > 0 && fact('Certificates fine', fine(certificates, 'ok')),
      times.length > 0 && fact('Median answer', `${times[Math.floor(times.length / 2)]} ms`),
      attention.length === 0 &&
        fact(
          'Deploys',
          apps.reduce((sum, app) => sum + app.deploys, 0),
        ),
    ),
  );
}

function findingRow({ severity, subject, message, fix, unknown }: Finding): HTMLElement {
  return h(
    'li.finding',
    pill(unknown ? 'unknown' : severity),
    h('div', h('strong', subject), h('p', prose(message)), h('p.muted', prose(fix))),
  );
}

function appRow(app: AppHealth): Child[] {
  return [
    appLink(app),
    app.profile,
    pill(stateOf(app)),
    [
      app.commit ? h('code', short(app.commit)) : '–',
      app.head && app.head !== app.commit && ` head ${short(app.head)}`,
    ],
    app.requests.map(({ status, ms }) => (status ? `${status} in ${ms} ms` : 'none')).join(', ') || '–',
    percent(app.availability),
    `${app.deploys}${app.failed_deploys ? `, ${app.failed_deploys} failed` : ''}`,
    `${app.restarts}${app.oom_kills ? `, ${app.oom_kills} OOM` : ''}`,
  ];
}

function serverRow({ name, reachable, docker, disks, memory }: ServerHealth): Child[] {
  return [
    name,
    pill(reachable ? 'ok' : 'unreachable'),
    docker ?? '–',
    disks.map((disk) => `${disk.used_percent}% used, ${size(disk.free_bytes)} free`).join('; ') || '–',
    memory ? `${size(memory.available_bytes)} of ${size(memory.total_bytes)} free` : '–',
  ];
}

function externalRow({ host, profile, address, status, ms }: Report['external'][number]): Child[] {
  return [host, profile, address, status ? `${status} in ${ms} ms` : 'none'];
}

function sections({ attention, apps, external = [], certificates, servers }: Report): Child {
  const appHead = ['App', 'Server', 'State', 'Commit', 'Answer', 'Up', 'Deploys', 'Restarts'];
  return [
    attention.length > 0 && card('Needs attention', null, h('ul.rows', attention.map(findingRow))),
    apps.length > 0 && card('Apps', null, table('Apps', appHead, apps.map(appRow))),
    external.length > 0 &&
      card(
        'External sites',
        null,
        table('External sites', ['Host', 'Server', 'Address', 'Answer'], external.map(externalRow)),
      ),
    certificates.length > 0 && card('Certificates', null, certificateTable(certificates)),
    card('Servers', null, table('Servers', ['Server', 'State', 'Docker', 'Disk', 'Memory'], servers.map(serverRow))),
  ];
}

export function reportPage(act: Act): Page {
  let checking = false;

  async function check(): Promise<void> {
    checking = true;
    await api.post('/report').finally(() => {
      checking = false;
    });
  }

  function view(report: Report | null): Child {
    return [
      heading(
        report ? verdict(report) : 'Report',
        report ? ['Checked ', when(report.at), `, counting from ${new Date(report.since).toLocaleString()}.`] : '',
        h(
          'button',
          { 'aria-disabled': String(checking), onclick: () => checking || act(check) },
          checking ? 'Checking…' : 'Check now',
        ),
      ),
      report ? sections(report) : h('.card', none()),
    ];
  }

  async function load(): Promise<Snapshot> {
    const { report } = await api.get('/report');
    return { view: () => view(report) };
  }

  return { title: 'Report', load };
}
