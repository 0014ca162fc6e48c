import { type Child, flatten } from './dom.js';

/** A log that is scrolled no further than this from its end still follows new lines. */
const NEAR_END_PX = 24;

function patchElement(old: HTMLElement, next: HTMLElement): void {
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === 'style') old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  old.onclick = next.onclick;
  old.onchange = next.onchange;
  patchChildren(old, [...next.childNodes]);
}

function patch(old: ChildNode, next: ChildNode | string): void {
  if (old instanceof Text && next instanceof Text) {
    if (old.data !== next.data) old.data = next.data;
  } else if (old instanceof HTMLElement && next instanceof HTMLElement && old.nodeName === next.nodeName) {
    patchElement(old, next);
  } else {
    old.replaceWith(next);
  }
}

function patchChildren(parent: HTMLElement, children: (ChildNode | string)[]): void {
  const oldChildren = [...parent.childNodes];
  for (const [index, child] of children.entries()) {
    const old = oldChildren[index];
    if (old) patch(old, child);
    else parent.append(child);
  }
  for (const extra of oldChildren.slice(children.length)) extra.remove();
}

/** Changes only what differs, so that focus, selection and scrolling survive a refresh. Logs stay at their end. */
export function render(parent: HTMLElement, children: Child): void {
  const logs = (): Element[] => [...parent.querySelectorAll('[role=log]')];
  const scrolledUp = logs().filter((log) => log.scrollHeight - log.scrollTop - log.clientHeight > NEAR_END_PX);
  patchChildren(parent, flatten(children));
  for (const log of logs()) if (!scrolledUp.includes(log)) log.scrollTop = log.scrollHeight;
}
