import type { CertificateHealth } from '../../../src/report/model.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import { span } from '../format.js';
import type { Page, Snapshot } from '../page.js';
import { empty, heading, meter, pill, table, unknownCard } from '../parts.js';
import { toneOf } from '../tones.js';

/** The bar is the share of its own lifetime that is left, so a 12-hour certificate can look as well as any. */
function lifeLeft({ state, not_before, not_after }: CertificateHealth): HTMLElement {
  const left = not_after ? Date.parse(not_after) - Date.now() : 0;
  const share = not_after ? left / (Date.parse(not_after) - Date.parse(not_before ?? '')) : 0;
  const running = state === 'ok' || state === 'expiring';
  return h('span.life', meter(share, toneOf(state)), h('span', running ? span(left) : state.replace('_', ' ')));
}

function none(): HTMLElement {
  return empty('No certificate yet', 'Each site gets one when it is deployed, unless its profile says `tls: none`.');
}

export function certificateRows(certificates: CertificateHealth[]): HTMLElement {
  if (certificates.length === 0) return none();
  return h(
    'ul.rows',
    certificates.map((each) => h('li.certificate', h('span', each.host), lifeLeft(each))),
  );
}

export function certificateTable(certificates: CertificateHealth[]): HTMLElement {
  const row = (each: CertificateHealth): Child[] => [
    each.host,
    lifeLeft(each),
    pill(each.state),
    each.not_after ? new Date(each.not_after).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' }) : '–',
    h('.wrap', [each.issuer, each.error].filter(Boolean).join(': ')),
    each.profile,
  ];
  if (certificates.length === 0) return none();
  return table('Certificates', ['Host', 'Left', 'State', 'Ends', 'Issuer', 'Server'], certificates.map(row));
}

function view(certificates: CertificateHealth[]): Child {
  return [
    heading('Certificates', 'What each host really serves, the soonest to end first.'),
    h('.card', certificateTable(certificates)),
  ];
}

async function load(): Promise<Snapshot> {
  const { certificates, unknown } = await api.get('/certificates');
  return { view: () => [view(certificates), unknownCard(unknown)] };
}

export function certificatesPage(): Page {
  return { title: 'Certificates', load };
}
