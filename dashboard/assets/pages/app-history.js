import { h } from '../dom.js';
import { duration, short } from '../format.js';
import { card, dot, empty, toneOf, when } from '../parts.js';

/** Phases that are alike share a colour; any other is grey. */
const COLOURS = { validate: 1, sites: 1, build: 2, create: 3, jobs: 3, start: 3, ready: 4, switch: 5 };

const colour = (phase) => `phase-${COLOURS[phase] ?? 0}`;
const took = ({ started_at, finished_at }) => Date.parse(finished_at) - Date.parse(started_at);

function phaseBar({ phases }) {
  const segment = ([phase, ms]) =>
    h(`i.${colour(phase)}`, { style: `flex-grow: ${ms}`, title: `${phase}: ${duration(ms)}` });
  return h('span.phases', Object.entries(phases).map(segment));
}

export function phaseTimes(release) {
  const entries = Object.entries(release?.phases ?? {});
  const item = ([phase, ms]) => h('li', h(`i.${colour(phase)}`), phase, h('strong', duration(ms)));
  return h(
    '.phase-times',
    { hidden: entries.length === 0 },
    entries.length > 0 && [phaseBar(release), h('ul', { 'aria-label': 'Time in each phase' }, entries.map(item))],
  );
}

export function historyCard(app, shownJob, { show, rollBack }) {
  const row = (release) => {
    const { number, job, kind, trigger, state, commit, message, live } = release;
    const kept = app.rollbacks.find((each) => each.number === number);
    const notes = [kind !== 'deploy' && kind, trigger, release.finished_at && duration(took(release))];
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
      !live && state !== 'succeeded' && h(`span.pill.${toneOf(mark)}`, mark),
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
