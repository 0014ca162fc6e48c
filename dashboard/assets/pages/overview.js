import { api } from '../api.js';
import { h } from '../dom.js';
import { count, percent, short, size } from '../format.js';
import { appHref, card, dot, empty, meter, pill, prose, siteLink, strip, toneOf, when, windowOf } from '../parts.js';
import { certificateRows } from './certificates.js';
import { deliveryRows } from './deliveries.js';
import { reportSummary } from './report.js';

const PREVIEW_ROWS = 4;

function verdict(apps) {
  const withTone = (tone) => apps.filter(({ state }) => toneOf(state) === tone);
  const named = (some, one, many) => (some.length === 1 ? `${some[0].name} ${one}` : `${some.length} apps ${many}`);
  const troubled = [...withTone('bad'), ...withTone('warn'), ...apps.filter(failedFirstDeploy)];
  if (apps.length === 0) return ['idle', 'Nothing is deployed yet'];
  if (troubled.length > 0)
    return [withTone('bad').length > 0 ? 'bad' : 'warn', named(troubled, 'needs attention', 'need attention')];
  if (withTone('busy').length > 0) return ['busy', named(withTone('busy'), 'is deploying', 'are deploying')];
  const healthy = withTone('good').length;
  if (healthy === apps.length) return ['good', 'Every app is running'];
  return [healthy > 0 ? 'good' : 'idle', `${healthy} of ${count(apps.length, 'app')} running`];
}

function failedFirstDeploy({ state, reason }) {
  return state === 'new' && reason.includes('failed');
}

function hero({ apps, servers }) {
  const [tone, title] = verdict(apps);
  const [latest] = apps.filter((app) => app.deployed_at).sort((a, b) => b.deployed_at.localeCompare(a.deployed_at));
  const shares = apps.map((app) => app.availability.share).filter((share) => share !== null);
  const figure = (value, label) => h('div', h('dt', label), h('dd', value));
  return h(
    '.heading',
    h(
      'div',
      h('h1', dot(tone), title),
      h('p.muted', `${count(apps.length, 'app')} on ${count(servers.length, 'server')}`),
    ),
    h(
      'dl.figures',
      shares.length > 0 &&
        figure(percent(shares.reduce((a, b) => a + b) / shares.length), `Uptime, ${windowOf(apps[0].availability)}`),
      latest && figure(when(latest.deployed_at), 'Last deploy'),
    ),
  );
}

function appRow(app) {
  const { name, state, reason, urls, release_commit: commit, message, deployed_at, availability } = app;
  const detail =
    state === 'healthy' && commit
      ? [h('code', short(commit)), ' ', when(deployed_at)]
      : [commit && h('code', short(commit)), ' ', prose(reason)];
  return h(
    'li.app-row',
    h('.app-name', h('a', { href: appHref(app) }, name), urls[0] ? siteLink(urls[0]) : h('span.muted', 'no site')),
    h('.app-commit', h('span', { title: message }, message ?? '–'), h('span.muted', { title: reason }, detail)),
    h('.app-uptime', strip(availability), h('span.muted', percent(availability.share))),
    pill(state),
  );
}

function gauge(label, used, free) {
  return h(
    'span.gauge',
    { title: `${size(free)} free` },
    label,
    meter(used, used >= 0.9 ? 'warn' : 'idle'),
    `${Math.round(used * 100)}%`,
  );
}

function serverCard({ name, domain, disks, memory }, apps) {
  const away = apps.some(({ state }) => state === 'unreachable');
  const [fullest] = disks.toSorted((a, b) => b.used_percent - a.used_percent);
  const gauges = [
    fullest && gauge('Disk', fullest.used_percent / 100, fullest.free_bytes),
    memory && gauge('Memory', 1 - memory.available_bytes / memory.total_bytes, memory.available_bytes),
  ];
  return card(
    [name, ' ', h('span.muted', domain)],
    h('.gauges', away ? pill('unreachable') : gauges),
    apps.length > 0
      ? h('ul.rows', apps.map(appRow))
      : empty(
          'No app here yet',
          'Add a repo with a Compose file under `sources` in davit.yaml, then run `davit deploy`.',
        ),
  );
}

export function overviewPage() {
  const all = (href, label) => h('a.more', { href }, label);
  return {
    title: 'Apps',
    async load() {
      const paths = ['apps', 'servers', 'deliveries?limit=3', 'certificates', 'report'];
      return Object.assign({}, ...(await Promise.all(paths.map((path) => api(path)))));
    },
    view: (data) => [
      hero(data),
      data.servers.length === 0 &&
        h(
          '.card',
          empty('No server is in use', 'Name a profile in a source in davit.yaml, or start over with `davit init`.'),
        ),
      data.servers.map((server) =>
        serverCard(
          server,
          data.apps.filter(({ profile }) => profile === server.name),
        ),
      ),
      h(
        '.columns',
        card('Deliveries', all('#/deliveries', 'All deliveries'), deliveryRows(data.deliveries)),
        card(
          'Certificates',
          all('#/certificates', 'All certificates'),
          certificateRows(data.certificates.slice(0, PREVIEW_ROWS)),
        ),
        card('Latest report', all('#/report', 'Open report'), reportSummary(data.report)),
      ),
    ],
  };
}
