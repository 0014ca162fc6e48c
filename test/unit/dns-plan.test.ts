import fc from 'fast-check';
import { expect, it } from 'vitest';
import { planName } from '../../src/dns/plan.js';
import { describeRecord, pointing } from '../../src/dns/provider.js';

const at = (address: string) => pointing('blog.home.test', address);
const own = (address: string) => ({ ...at(address), owned: true });
const foreign = (address: string) => ({ ...at(address), owned: false });

it('adds the new address before it removes the old one', () => {
  expect(planName([at('192.0.2.2')], [own('192.0.2.1')]).steps).toEqual([
    { add: at('192.0.2.2') },
    { remove: own('192.0.2.1') },
  ]);
});

it('takes someone’s AAAA record for a clash, unless the name already leads here', () => {
  expect(planName([at('192.0.2.1')], [foreign('2001:db8::1')]).clashes).toHaveLength(1);
  expect(planName([at('192.0.2.2')], [foreign('2001:db8::1'), own('192.0.2.1')]).steps).toHaveLength(2);
});

it('removes only marked records, and has nothing to do the second time', () => {
  const addresses = ['192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8::2'];
  const recordSet = fc.oneof(fc.subarray(addresses), fc.constantFrom(['a.test'], ['b.test']));
  fc.assert(
    fc.property(recordSet, recordSet, fc.subarray([...addresses, 'a.test']), (to, from, marked) => {
      const wanted = to.map(at);
      const found = from.map((address) => (marked.includes(address) ? own : foreign)(address));
      const { steps, clashes } = planName(wanted, found);
      const removed = steps.flatMap((step) => ('remove' in step ? [step.remove] : []));
      const added = steps.flatMap((step) => ('add' in step ? [{ ...step.add, owned: true }] : []));
      const after = [...found.filter((record) => !removed.includes(record)), ...added];
      expect(removed.filter(({ owned }) => !owned)).toEqual([]);
      expect(planName(wanted, after).steps).toEqual([]);
      if (clashes.length > 0) expect(after).toEqual(found);
      else expect(after.map(describeRecord)).toEqual(expect.arrayContaining(wanted.map(describeRecord)));
    }),
    { numRuns: 1000 },
  );
});
