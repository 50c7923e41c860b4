import { type HeldRoles, rolesIn } from '../../config/roles.ts'
import { type Content, type Html, html } from '../html.ts'

/** On a phone each row becomes a block, in which a cell shows its column's name. */
export function table(columns: string[], rows: Content[][], whenEmpty: string): Html {
  if (rows.length === 0) return html`<p>${whenEmpty}</p>`
  // A column with nothing in it, such as the buttons for someone who may only read, is left out.
  const shown = [...columns.entries()].filter(([index]) => rows.some((row) => row[index]))
  const cells = (row: Content[]): Html[] =>
    shown.map(([index, column]) => html`<td data-label="${column}">${row[index]}</td>`)
  return html`<table><thead><tr>${shown.map(([, column]) => html`<th scope="col">${column}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>\n`)}</tbody></table>`
}

export function input(name: string, label: string, value?: string | null, type: string = 'text'): Html {
  return html`<label>${label}<input name="${name}" type="${type}" value="${value}" autocomplete="off" spellcheck="false"></label>`
}

export function checkbox(name: string, label: string, ticked: boolean): Html {
  return html`<label class="check"><input type="checkbox" name="${name}" value="yes"${ticked && html` checked`}>${label}</label>`
}

/** One without a value is left out. */
export function facts(known: Record<string, Content>): Html {
  return html`<dl>${Object.entries(known).map(([name, value]) => value && html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`
}

export function roleNames(held: HeldRoles): Content {
  return rolesIn(held).join(', ') || badge('none')
}

export const PAGE_SIZE: number = 50

/** `found` was asked for with one more than a page. */
export function nextPage<Item>(
  found: Item[],
  linkAfter: (last: Item) => string,
  text: string = 'Next page',
): Content {
  const last = found.length > PAGE_SIZE && found[PAGE_SIZE - 1]
  return last && html`<p><a href="${linkAfter(last)}">${text}</a></p>`
}

/** An empty option stands for "any". */
export function select(name: string, label: string, options: readonly string[], chosen?: string): Html {
  const items = options.map(
    (option) =>
      html`<option value="${option}"${option === chosen && html` selected`}>${option || 'any'}</option>`,
  )
  return html`<label>${label}<select name="${name}">${items}</select></label>`
}

export function fieldRow(...content: Content[]): Html {
  return html`<div class="field-row">${content}</div>`
}

export function filterForm(action: string, ...content: Content[]): Html {
  return html`<form method="get" action="${action}">${fieldRow(content)}</form>`
}

export function badge(text: string, look: 'plain' | 'good' | 'bad' = 'plain'): Html {
  return html`<span class="badge ${look}">${text}</span>`
}

/** Such as "1 field" or "1,200 fields". */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`
}
