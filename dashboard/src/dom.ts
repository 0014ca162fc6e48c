/** Lists are flattened, and what is falsy is left out, except 0. */
export type Child = HTMLElement | string | number | false | null | undefined | Child[];

type Attributes = {
  [aria: `aria-${string}`]: string;
  datetime?: string;
  disabled?: boolean;
  hidden?: boolean;
  href?: string;
  rel?: string;
  role?: string;
  scope?: string;
  selected?: boolean;
  style?: string;
  tabindex?: number;
  target?: string;
  title?: string | null;
  value?: string;
  onclick?: (event: Event) => void;
  onchange?: (event: Event) => void;
};

function isAttributes(value: Attributes | Child): value is Attributes {
  return value?.constructor === Object;
}

function setAttributes(element: HTMLElement, { onclick, onchange, style, ...plain }: Attributes): void {
  if (onclick) element.onclick = onclick;
  if (onchange) element.onchange = onchange;
  // The content security policy allows styles through the object model only.
  if (style) element.style.cssText = style;
  for (const [name, value] of Object.entries(plain)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? '' : String(value));
  }
}

export function flatten(child: Child): (HTMLElement | string)[] {
  if (Array.isArray(child)) return child.flatMap(flatten);
  if (!child && child !== 0) return [];
  return [typeof child === 'number' ? String(child) : child];
}

/**
 * Makes an element from `tag.class.class`, optional attributes, and children. Strings only ever become text nodes,
 * which is what keeps commit messages and logs inert.
 */
export function h(selector: string, attributesOrChild?: Attributes | Child, ...children: Child[]): HTMLElement {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag || 'div');
  if (classes.length > 0) element.className = classes.join(' ');
  if (isAttributes(attributesOrChild)) setAttributes(element, attributesOrChild);
  else element.append(...flatten(attributesOrChild));
  element.append(...flatten(children));
  return element;
}

/** An element that index.html is known to have. */
export function find<Kind extends HTMLElement>(selector: string, kind: new () => Kind): Kind {
  const element = document.querySelector(selector);
  if (!(element instanceof kind)) throw new Error(`index.html has no ${kind.name} that matches "${selector}".`);
  return element;
}
