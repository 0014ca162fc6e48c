import { api } from '../api.js';
import { h } from '../dom.js';
import { dot, empty, heading, pill, prose, table, toneOf, when } from '../parts.js';

const branchOf = ({ ref }) => ref.replace(/^refs\/heads\//, '');

function none() {
  return empty(
    'No delivery yet',
    'In your forge, add a push webhook to `/webhook` on this agent, with the `webhook_secret` from davit.yaml.',
  );
}

export function deliveryRows(deliveries) {
  if (deliveries.length === 0) return none();
  const row = (delivery) =>
    h(
      'li.entry',
      dot(toneOf(delivery.result)),
      h(
        'div',
        h('span', delivery.repo || 'Unknown sender'),
        h('span.muted', { title: delivery.reason }, delivery.reason),
      ),
      h('span.muted', when(delivery.at)),
    );
  return h('ul.rows', deliveries.map(row));
}

export function deliveriesPage() {
  const row = (delivery) => [
    pill(delivery.result),
    delivery.repo || '–',
    delivery.ref ? h('code', branchOf(delivery)) : '–',
    h('.wrap', prose(delivery.reason)),
    delivery.forge || '–',
    when(delivery.at),
  ];
  return {
    title: 'Deliveries',
    load: () => api('deliveries'),
    view: ({ deliveries }) => [
      heading('Deliveries', 'Recent webhooks, and why each did or did not deploy.'),
      h(
        '.card',
        deliveries.length > 0
          ? table('Deliveries', ['Result', 'Repo', 'Branch', 'Why', 'Forge', 'When'], deliveries.map(row))
          : none(),
      ),
    ],
  };
}
