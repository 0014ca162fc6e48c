import type { AppSummary, DeliverySummary, ServerSummary } from '../../../src/http/responses.js';
import type { CertificateHealth, Report } from '../../../src/report/model.js';
import type { Unknown } from '../../../src/store/unknown.js';
import { api } from '../api.js';
import { strip, windowOf } from '../availability.js';
import { type Child, h } from '../dom.js';
import { count, percent, short, size } from '../format.js';
import type { Page, Snapshot } from '../page.js';
import { appLink, card, dot, empty, fact, meter, pill, prose, siteLink, unknownCard, when } from '../parts.js';
import { stateOf, type Tone, toneOf } from '../tones.js';
import { certificateRows } from './certificates.js';
import { deliveryRows } from './deliveries.js';
import { reportSummary } from './report.js';

const PREVIEW_ROWS = 4;

interface Overview {
  apps: AppSummary[];
  servers: ServerSummary[];
  deliveries: DeliverySummary[];
  certificates: CertificateHealth[];
  report: Report | null;
  unknown: Unknown[];
}

function verdict(apps: AppSummary[]): [tone: Tone, title: string] {
  const withTone = (tone: Tone): AppSummary[] => apps.filter((app) => toneOf(stateOf(app)) === tone);
  const named = (some: AppSummary[], one: string, many: string): string =>
    some.length === 1 ? `${some[0]?.name} ${one}` : `${some.length} apps ${many}`;
  const troubled = [...withTone('bad'), ...withTone('warn')];
  if (apps.length === 0) return ['idle', 'Nothing is deployed yet'];
  if (troubled.length > 0)
    return [withTone('bad').length > 0 ? 'bad' : 'warn', named(troubled, 'needs attention', 'need attention')];
  if (withTone('busy').length > 0) return ['busy', named(withTone('busy'), 'is deploying', 'are deploying')];
  const healthy = withTone('good').length;
  if (healthy === apps.length) return ['good', 'Every app is running'];
  return [healthy > 0 ? 'good' : 'idle', `${healthy} of ${count(apps.length, 'app')} running`];
}

function hero({ apps, servers }: Overview): HTMLElement {
  const [tone, title] = verdict(apps);
  const [firstApp] = apps;
  const [lastDeploy] = apps.flatMap((app) => app.deployed_at ?? []).sort((a, b) => b.localeCompare(a));
  const shares = apps.map((app) => app.availability.share).filter((share) => share !== null);
  return h(
    '.heading',
    h(
      'div',
      h('h1', dot(tone), title),
      h('p.muted', `${count(apps.length, 'app')} on ${count(servers.length, 'server')}`),
    ),
    h(
      'dl.figures',
      firstApp &&
        shares.length > 0 &&
        fact(`Uptime, ${windowOf(firstApp.availability)}`, percent(shares.reduce((a, b) => a + b) / shares.length)),
      lastDeploy && fact('Last deploy', when(lastDeploy)),
    ),
  );
}

function appRow(app: AppSummary): HTMLElement {
  const { state, reason, urls, release_commit: commit, message, deployed_at, availability } = app;
  const detail =
    state === 'healthy' && commit
      ? [h('code', short(commit)), ' ', deployed_at && when(deployed_at)]
      : [commit && h('code', short(commit)), ' ', prose(reason)];
  return h(
    'li.app-row',
    h('.app-name', appLink(app), urls[0] ? siteLink(urls[0]) : h('span.muted', 'no site')),
    h('.app-commit', h('span', { title: message }, message ?? '–'), h('span.muted', { title: reason }, detail)),
    h('.app-uptime', strip(availability), h('span.muted', percent(availability.share))),
    pill(stateOf(app)),
  );
}

function gauge(label: string, usedShare: number, freeBytes: number): HTMLElement {
  return h(
    'span.gauge',
    { title: `${size(freeBytes)} free` },
    label,
    meter(usedShare, usedShare >= 0.9 ? 'warn' : 'idle'),
    `${Math.round(usedShare * 100)}%`,
  );
}

function serverCard({ name, domain, disks, memory, unknown }: ServerSummary, apps: AppSummary[]): HTMLElement {
  const away = apps.some(({ state }) => state === 'unreachable');
  const [fullest] = disks.toSorted((a, b) => b.used_percent - a.used_percent);
  const gauges = [
    fullest && gauge('Disk', fullest.used_percent / 100, fullest.free_bytes),
    memory && gauge('Memory', 1 - memory.available_bytes / memory.total_bytes, memory.available_bytes),
  ];
  return card(
    [name, ' ', h('span.muted', domain)],
    h('.gauges', away ? pill('unreachable') : unknown ? pill('unknown') : gauges),
    apps.length > 0
      ? h('ul.rows', apps.map(appRow))
      : empty(
          'No app here yet',
          'Add a repo with a Compose file under `sources` in davit.yaml, then run `davit deploy`.',
        ),
  );
}

function view(overview: Overview): Child {
  const { apps, servers, deliveries, certificates, report } = overview;
  const appsOn = ({ name }: ServerSummary): AppSummary[] => apps.filter(({ profile }) => profile === name);
  const more = (href: string, label: string): HTMLElement => h('a.more', { href }, label);
  return [
    hero(overview),
    unknownCard(overview.unknown),
    servers.length === 0 &&
      h(
        '.card',
        empty('No server is in use', 'Name a profile in a source in davit.yaml, or start over with `davit init`.'),
      ),
    servers.map((server) => serverCard(server, appsOn(server))),
    h(
      '.columns',
      card('Deliveries', more('#/deliveries', 'All deliveries'), deliveryRows(deliveries)),
      card(
        'Certificates',
        more('#/certificates', 'All certificates'),
        certificateRows(certificates.slice(0, PREVIEW_ROWS)),
      ),
      card('Latest report', more('#/report', 'Open report'), reportSummary(report)),
    ),
  ];
}

async function load(): Promise<Snapshot> {
  const [{ apps, unknown }, { servers }, { deliveries }, { certificates }, { report }] = await Promise.all([
    api.get('/apps'),
    api.get('/servers'),
    api.get('/deliveries', { query: { limit: '3' } }),
    api.get('/certificates'),
    api.get('/report'),
  ]);
  return { view: () => view({ apps, servers, deliveries, certificates, report, unknown }) };
}

export function overviewPage(): Page {
  return { title: 'Apps', load };
}
