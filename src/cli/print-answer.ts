import { AdminClient } from './admin-client.ts'
import type { CommonOptions } from './command.ts'
import { type Item, printItem, printItems } from './print.ts'

/** Calls the admin API, and prints the item that it answers with. */
export async function printAnswer(
  options: CommonOptions,
  method: string,
  route: string,
  body?: Item,
): Promise<void> {
  printItem(await new AdminClient(options).call<Item>(method, route, body), options)
}

/** Every page of a list. */
export async function printList(
  options: CommonOptions,
  route: string,
  columns: string[],
  query: Record<string, string> = {},
): Promise<void> {
  const pages = new AdminClient(options).list<Item>(route, { ...query, limit: '1000' })
  printItems(await Array.fromAsync(pages), columns, options)
}
