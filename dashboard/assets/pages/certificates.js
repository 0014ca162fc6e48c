import { api } from '../api.js';
import { h } from '../dom.js';
import { span } from '../format.js';
import { empty, heading, meter, pill, table, toneOf } from '../parts.js';

/** The bar is the share of its own lifetime that is left, so a 12-hour certificate can look as well as any. */
function lifeLeft({ state, not_before, not_after }) {
  const left = not_after ? Date.parse(not_after) - Date.now() : 0;
  const share = not_after ? left / (Date.parse(not_after) - Date.parse(not_before)) : 0;
  const running = ['ok', 'expiring'].includes(state);
  return h('span.life', meter(share, toneOf(state)), h('span', running ? span(left) : state.replace('_', ' ')));
}

function none() {
  return empty('No certificate yet', 'Each site gets one when it is deployed, unless its profile says `tls: none`.');
}

export function certificateRows(certificates) {
  if (certificates.length === 0) return none();
  return h(
    'ul.rows',
    certificates.map((each) => h('li.certificate', h('span', each.host), lifeLeft(each))),
  );
}

export function certificateTable(certificates) {
  const row = (each) => [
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

export function certificatesPage() {
  return {
    title: 'Certificates',
    load: () => api('certificates'),
    view: ({ certificates }) => [
      heading('Certificates', 'What each host really serves, the soonest to end first.'),
      h('.card', certificateTable(certificates)),
    ],
  };
}
