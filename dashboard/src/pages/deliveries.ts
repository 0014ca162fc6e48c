import type { DeliverySummary } from '../../../src/http/responses.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import type { Page, Snapshot } from '../page.js';
import { dot, empty, heading, pill, prose, table, when } from '../parts.js';
import { toneOf } from '../tones.js';

function branchOf({ ref }: DeliverySummary): string {
  return ref.replace(/^refs\/heads\//, '');
}

function none(): HTMLElement {
  return empty(
    'No delivery yet',
    'In your forge, add a push webhook to `/webhook` on this agent, with the `webhook_secret` from davit.yaml.',
  );
}

export function deliveryRows(deliveries: DeliverySummary[]): HTMLElement {
  if (deliveries.length === 0) return none();
  const row = (delivery: DeliverySummary): HTMLElement =>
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

function deliveryTable(deliveries: DeliverySummary[]): HTMLElement {
  if (deliveries.length === 0) return none();
  const row = (delivery: DeliverySummary): Child[] => [
    pill(delivery.result),
    delivery.repo || '–',
    delivery.ref ? h('code', branchOf(delivery)) : '–',
    h('.wrap', prose(delivery.reason)),
    delivery.forge || '–',
    when(delivery.at),
  ];
  return table('Deliveries', ['Result', 'Repo', 'Branch', 'Why', 'Forge', 'When'], deliveries.map(row));
}

function view(deliveries: DeliverySummary[]): Child {
  return [
    heading('Deliveries', 'Recent webhooks, and why each did or did not deploy.'),
    h('.card', deliveryTable(deliveries)),
  ];
}

async function load(): Promise<Snapshot> {
  const { deliveries } = await api.get('/deliveries');
  return { view: () => view(deliveries) };
}

export function deliveriesPage(): Page {
  return { title: 'Deliveries', load };
}
