import type { AppDetail, ServiceSummary } from '../../../src/http/responses.js';
import { strip, windowOf } from '../availability.js';
import { type Child, h } from '../dom.js';
import { percent, short } from '../format.js';
import { card, dot, fact, when } from '../parts.js';

function ownerAndName(repoUrl: string): string {
  return repoUrl
    .replace(/\.git$/, '')
    .split(/[/:]/)
    .slice(-2)
    .join('/');
}

export function factsCard(app: AppDetail): HTMLElement {
  // While its server does not answer, an app has a last known commit but no release.
  const commit = app.release_commit ?? app.commit;
  return h(
    'section.card.facts',
    h(
      'dl',
      fact('Live commit', commit ? [h('code', short(commit)), ' ', app.message] : '–'),
      fact('Source', ownerAndName(app.repo), ' ', app.branch && h('code', app.branch)),
      fact('Deployed', app.deployed_at ? when(app.deployed_at) : '–'),
      fact(`Uptime, ${windowOf(app.availability)}`, percent(app.availability.share)),
    ),
    strip(app.availability),
  );
}

function serviceRow({ name, image, hold, containers }: ServiceSummary): HTMLElement {
  const running = containers.length > 0 && containers.every(({ state }) => state === 'running');
  const detail = `${image ?? 'built from the repo'} · ${hold ? `held in a deploy: ${hold}` : 'switched side by side'}`;
  return h(
    'li.entry',
    dot(running ? 'good' : 'idle'),
    h('div', h('span', name), h('span.muted', { title: detail }, detail)),
    h('span.muted', containers.length > 1 ? `${containers.length} replicas` : (containers[0]?.status ?? '')),
  );
}

export function servicesCard({ services }: AppDetail): Child {
  return services.length > 0 && card('Services', null, h('ul.rows', services.map(serviceRow)));
}
