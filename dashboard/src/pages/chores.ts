import type { ChoreRunSummary, ChoreSummary } from '../../../src/chores/model.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import { duration, span } from '../format.js';
import type { Act, Page, Snapshot } from '../page.js';
import { appLink, card, dot, empty, heading, pill, prose, unknownCard, when } from '../parts.js';
import { toneOf } from '../tones.js';

function markOf({ state }: ChoreRunSummary): 'working' | 'succeeded' | 'failed' {
  return state === 'running' ? 'working' : state;
}

function timetable({ schedule, timezone, next_at }: ChoreSummary): Child {
  if (!schedule) return 'only when asked';
  const next = next_at && ` · next in ${span(Date.parse(next_at) - Date.now())}`;
  return [h('code', schedule), timezone && ` ${timezone}`, next];
}

function outputLines(run: ChoreRunSummary | undefined, output: string[]): Child {
  const line = (style: string, text: Child): HTMLElement => h(`.line.plain.${style}`, h('span', text));
  if (!run) return line('debug', 'The output of a run appears here.');
  return [
    output.map((text) => line('info', text)),
    run.error && line('error', prose(run.error)),
    run.state === 'running' && line('cursor', ''),
    run.state === 'succeeded' && output.length === 0 && line('debug', 'It printed nothing.'),
  ];
}

export function choresPage(act: Act): Page {
  const keyOf = ({ profile, app, name }: ChoreSummary): string => `${profile}/${app}/${name}`;
  /** With no run chosen, the newest is on show. */
  let choice: { key?: string; run?: number } = {};

  function choose(chore: ChoreSummary, run?: number): void {
    choice = { key: keyOf(chore), run };
  }

  function runNow(chore: ChoreSummary): void {
    const { profile, app, name } = chore;
    act(async () => {
      choose(chore);
      await api.post('/apps/:profile/:app/jobs/:name/run', { params: { profile, app, name } });
    });
  }

  function pickRow(isShown: boolean, pick: () => void, content: Child, ...aside: Child[]): HTMLElement {
    return h(
      `li.release${isShown ? '.shown' : ''}`,
      h('button.pick', { 'aria-pressed': String(isShown), onclick: () => act(pick) }, content),
      aside,
    );
  }

  function choreRow(chore: ChoreSummary, isShown: boolean): HTMLElement {
    const { app, name, runs } = chore;
    const content = [
      dot(runs[0] ? toneOf(markOf(runs[0])) : 'idle'),
      h('span.message', `${app}: ${name}`),
      h('span.muted', timetable(chore)),
    ];
    const button = h(
      'button.small',
      { 'aria-label': `Run ${name} of ${app}`, onclick: () => runNow(chore) },
      'Run now',
    );
    return pickRow(isShown, () => choose(chore), content, button);
  }

  function runRow(chore: ChoreSummary, run: ChoreRunSummary, isShown: boolean): HTMLElement {
    const { id, trigger, started_at, finished_at } = run;
    const took = finished_at && ` · ${duration(Date.parse(finished_at) - Date.parse(started_at))}`;
    const content = [
      dot(toneOf(markOf(run))),
      h('span.message', when(started_at)),
      h('span.muted', `#${id} · ${trigger}`, took),
    ];
    return pickRow(isShown, () => choose(chore, id), content, pill(markOf(run)));
  }

  function view(
    chores: ChoreSummary[],
    shown: ChoreSummary,
    run: ChoreRunSummary | undefined,
    output: string[],
  ): Child {
    const { app, profile, name, service, runs } = shown;
    const history =
      runs.length > 0
        ? h(
            'ul.rows.history',
            runs.map((each) => runRow(shown, each, each === run)),
          )
        : empty('No run yet', 'Wait for its schedule, or press Run now.');
    return h(
      '.split',
      h(
        '.stack',
        card(
          'Scheduled',
          null,
          h(
            'ul.rows',
            chores.map((chore) => choreRow(chore, chore === shown)),
          ),
        ),
        card(`Runs of ${name}`, null, history),
      ),
      h(
        'section.card.logs',
        h(
          'header',
          h('h2', 'Output'),
          h('span.muted', `${service} of `, appLink({ profile, name: app }), ` on ${profile}`),
        ),
        h('.log', { role: 'log', tabindex: 0, 'aria-label': 'Output' }, outputLines(run, output)),
      ),
    );
  }

  async function load(): Promise<Snapshot> {
    const { jobs, unknown } = await api.get('/scheduled-jobs');
    const shown = jobs.find((chore) => keyOf(chore) === choice.key) ?? jobs[0];
    const run = shown?.runs.find(({ id }) => id === choice.run) ?? shown?.runs[0];
    const { output } = run ? await api.get('/scheduled-jobs/runs/:run', { params: { run: run.id } }) : { output: [] };
    return {
      view: () => [
        heading('Jobs', 'Commands that run on a schedule, and how they went.'),
        unknownCard(unknown),
        shown
          ? view(jobs, shown, run, output)
          : h('.card', empty('No job yet', 'Add one under `x-davit.jobs` in an app’s Compose file.')),
      ],
      pauseMs: 1500,
    };
  }

  return { title: 'Jobs', load };
}
