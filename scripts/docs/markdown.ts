export function code(text: string): string {
  return `\`${text}\``
}

/** Outside code, Markdown would take `<name>` for a tag and `*` for emphasis. */
export function prose(text: string = ''): string {
  return text.replace(/`[^`]*`|[<*]/g, (found) => (found.length > 1 ? found : `\\${found}`))
}

export function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n')
}
