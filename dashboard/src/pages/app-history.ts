import type { AppDetail, ReleaseSummary, Rollback } from '../../../src/http/responses.js';
import { h } from '../dom.js';
import { duration, short } from '../format.js';
import { card, dot, empty, pill, when } from '../parts.js';
import { toneOf } from '../tones.js';

interface HistoryActions {
  show(job: number): void;
  rollBack(to: Rollback): void;
}

function timeTaken({ started_at, finished_at }: ReleaseSummary): string | null {
  return finished_at && duration(Date.parse(finished_at) - Date.parse(started_at));
}

export function historyCard(
  app: AppDetail,
  shownJob: number | undefined,
  { show, rollBack }: HistoryActions,
): HTMLElement {
  const row = (release: ReleaseSummary): HTMLElement => {
    const { number, job, kind, trigger, state, commit, message, live } = release;
    const kept = app.rollbacks.find((each) => each.number === number);
    const notes = [kind !== 'deploy' && kind, trigger, timeTaken(release)];
    const mark = state === 'running' ? 'deploying' : state;
    return h(
      `li.release${job === shownJob ? '.shown' : ''}`,
      h(
        'button.pick',
        { 'aria-pressed': String(job === shownJob), onclick: () => show(job) },
        dot(toneOf(mark)),
        h('span.message', { title: message }, message || `Release ${number}`),
        h(
          'span.muted',
          h('code', short(commit)),
          ` · #${number} · ${notes.filter(Boolean).join(' · ')} · `,
          when(release.started_at),
        ),
      ),
      live && h('span.pill.good', 'live'),
      !live && state !== 'succeeded' && pill(mark),
      kept &&
        h('button.small', { 'aria-label': `Roll back to release ${number}`, onclick: () => rollBack(kept) }, 'Restore'),
    );
  };
  return card(
    'History',
    null,
    app.releases.length > 0
      ? h('ul.rows.history', app.releases.map(row))
      : empty('No release yet', `Push to ${app.branch ?? 'its branch'}, or press Redeploy.`),
  );
}
