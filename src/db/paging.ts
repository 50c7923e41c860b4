export interface Paged<Row> {
  items: Row[]
  next: string | null
}

/** `rows` were fetched with `limit + 1`, which tells whether there is more. */
export function pageOf<Row>(rows: Row[], limit: number, cursorOf: (row: Row) => string): Paged<Row> {
  const last = rows.length > limit ? rows[limit - 1] : undefined
  return { items: rows.slice(0, limit), next: last === undefined ? null : cursorOf(last) }
}
