// Builds the page from nodes. Strings only ever become text.

export const byId = (id) => document.getElementById(id);

/** `kind` is a tag with optional classes, such as "span.quiet". Absent children are skipped. */
export function element(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export function withAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export const svg = (tag, attributes) =>
  withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);

/** One line of foreign text, shown whole in its tooltip. */
export const clipped = (kind, text) =>
  text ? withAttributes(element(`${kind}.clip`, text), { title: text }) : null;

export const status = (tone, text) => element(`span.status.${tone}`, text);

export const fact = (name, ...value) => element("div", element("dt", name), element("dd", ...value));

export const notice = (tone, title, detail) =>
  element(`div.notice.${tone}`, element("strong", title), detail ? element("pre", detail) : null);

/** Each cell is a child, or a list of them. */
export const row = (...cells) => element("tr", cells.map((cell) => element("td", cell)));

/** Gives `parent` these children, but leaves alone what is the same: a selection survives a refresh. */
export function show(parent, ...children) {
  const wanted = [...element("div", ...children).childNodes];
  const present = [...parent.childNodes];
  if (present.length !== wanted.length) return parent.replaceChildren(...wanted);
  wanted.forEach((next, index) => {
    const old = present[index];
    if (old.isEqualNode(next)) return;
    if (old.cloneNode().isEqualNode(next.cloneNode())) show(old, ...next.childNodes);
    else old.replaceWith(next);
  });
}
