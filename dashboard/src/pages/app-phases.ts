import type { ReleaseSummary } from '../../../src/http/responses.js';
import { h } from '../dom.js';
import { duration } from '../format.js';

type Timing = [phase: string, ms: number];

/** Phases that are alike share a colour; any other is grey. */
const COLOURS: Record<string, number> = {
  validate: 1,
  sites: 1,
  build: 2,
  create: 3,
  jobs: 3,
  start: 3,
  ready: 4,
  switch: 5,
};

function colourOf(phase: string): string {
  return `phase-${COLOURS[phase] ?? 0}`;
}

function barSegment([phase, ms]: Timing): HTMLElement {
  return h(`i.${colourOf(phase)}`, { style: `flex-grow: ${ms}`, title: `${phase}: ${duration(ms)}` });
}

function legendItem([phase, ms]: Timing): HTMLElement {
  return h('li', h(`i.${colourOf(phase)}`), phase, h('strong', duration(ms)));
}

export function phaseTimes(release: ReleaseSummary | undefined): HTMLElement {
  const timings = Object.entries(release?.phases ?? {});
  return h(
    '.phase-times',
    { hidden: timings.length === 0 },
    timings.length > 0 && [
      h('span.phases', timings.map(barSegment)),
      h('ul', { 'aria-label': 'Time in each phase' }, timings.map(legendItem)),
    ],
  );
}
