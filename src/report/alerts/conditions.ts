/** What is known about something that can be wrong, such as one app or one disk. */
export interface Condition {
  /** Whether the last word on it was bad. */
  raised: boolean;
  /** The latest looks, oldest first: `x` for bad, `.` for good. */
  looks: string;
}

export const CALM: Condition = { raised: false, looks: '' };

/** One outage is two changes. More within the remembered looks is flapping. */
const FLAPPING_CHANGES = 3;
const REMEMBERED = 10;
const STEADY = 5;

/**
 * The condition after one more look. A change counts once `confirm` looks in a row agree, or five times as many while it
 * flaps. Something that flaps but is nearly always bad, such as a crash loop, is raised all the same.
 */
export function afterLook({ raised, looks: earlier }: Condition, bad: boolean, confirm: number): Condition {
  const window = REMEMBERED * confirm;
  const mark = bad ? 'x' : '.';
  const looks = (earlier + mark).slice(-window).padStart(window, '.');
  const flapping = (looks.match(/x(?=\.)|\.(?=x)/g)?.length ?? 0) >= FLAPPING_CHANGES;
  const steady = looks.endsWith(mark.repeat(flapping ? STEADY * confirm : confirm));
  const mostlyBad = bad && looks.replaceAll('.', '').length >= 0.75 * window;
  return { raised: steady || mostlyBad ? bad : raised, looks };
}

export function isCalm({ raised, looks }: Condition): boolean {
  return !raised && !looks.includes('x');
}

/** Whether the last look disagreed with the last word. */
export function isPending({ raised, looks }: Condition): boolean {
  return raised !== looks.endsWith('x');
}
