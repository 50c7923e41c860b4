/** Something wrong with one value, which `path` leads to. */
export interface Problem {
  path: PropertyKey[]
  message: string
}

export function describeProblem({ path, message }: Problem): string {
  const place = path
    .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
    .join('')
    .replace(/^\./, '')
  return place ? `${place}: ${message}` : message
}

export function under(prefix: PropertyKey[], problems: Iterable<Problem>): Problem[] {
  return [...problems].map(({ path, message }) => ({ path: [...prefix, ...path], message }))
}
