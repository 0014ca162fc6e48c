import { api } from '../api.js';
import { h } from '../dom.js';
import { count, percent, short, size } from '../format.js';
import { appHref, card, dot, empty, heading, pill, prose, table, toneOf, when } from '../parts.js';
import { certificateTable } from './certificates.js';

function verdict({ attention }) {
  const amount = (wanted) => attention.filter(({ severity }) => severity === wanted).length;
  if (amount('problem') > 0) return [dot('bad'), `Not ok: ${count(amount('problem'), 'problem')}`];
  return amount('warning') > 0
    ? [dot('warn'), `Ok, with ${count(amount('warning'), 'warning')}`]
    : [dot('good'), 'All is well'];
}

function none() {
  return empty('No report yet', 'Run `davit report`, or add a `schedule` under `reports` in davit.yaml.');
}

export function reportSummary(report) {
  if (!report) return none();
  const { apps, certificates, attention, at } = report;
  const fine = (list, state) => `${list.filter((each) => each.state === state).length} of ${list.length}`;
  const times = apps
    .flatMap((app) => app.requests)
    .flatMap(({ ms }) => ms ?? [])
    .sort((a, b) => a - b);
  const fact = (label, value) => h('div', h('dt', label), h('dd', value));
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

function findingRow({ severity, subject, message, fix }) {
  return h(
    'li.finding',
    h(`span.pill.${toneOf(severity)}`, severity),
    h('div', h('strong', subject), h('p', prose(message)), h('p.muted', prose(fix))),
  );
}

function appRow(app) {
  return [
    h('a', { href: appHref(app) }, app.name),
    app.profile,
    pill(app.state),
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

function serverRow({ name, reachable, docker, disks, memory }) {
  return [
    name,
    pill(reachable ? 'ok' : 'unreachable'),
    docker ?? '–',
    disks.map((disk) => `${disk.used_percent}% used, ${size(disk.free_bytes)} free`).join('; ') || '–',
    memory ? `${size(memory.available_bytes)} of ${size(memory.total_bytes)} free` : '–',
  ];
}

function sections({ attention, apps, certificates, servers }) {
  const appHead = ['App', 'Server', 'State', 'Commit', 'Answer', 'Up', 'Deploys', 'Restarts'];
  return [
    attention.length > 0 && card('Needs attention', null, h('ul.rows', attention.map(findingRow))),
    apps.length > 0 && card('Apps', null, table('Apps', appHead, apps.map(appRow))),
    certificates.length > 0 && card('Certificates', null, certificateTable(certificates)),
    card('Servers', null, table('Servers', ['Server', 'State', 'Docker', 'Disk', 'Memory'], servers.map(serverRow))),
  ];
}

export function reportPage(act) {
  let checking = false;
  const check = async () => {
    checking = true;
    await api('report', 'POST').finally(() => {
      checking = false;
    });
  };
  return {
    title: 'Report',
    load: () => api('report'),
    view: ({ report }) => [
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
    ],
  };
}
