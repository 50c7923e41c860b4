import { BlockList, isIP } from 'node:net'

const blockLists = new WeakMap<readonly string[], BlockList>()

/** A CIDR range, or a single address. */
export function isNetwork(network: string): boolean {
  const [, address = '', prefix = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(network) ?? []
  return isIP(address) !== 0 && Number(prefix) <= (isIP(address) === 4 ? 32 : 128)
}

export function isInNetworks(address: unknown, networks: readonly string[]): boolean {
  if (typeof address !== 'string' || isIP(address) === 0) return false
  const list = blockLists.get(networks) ?? toBlockList(networks)
  blockLists.set(networks, list)
  return list.check(address, familyOf(address))
}

function toBlockList(networks: readonly string[]): BlockList {
  const list = new BlockList()
  for (const network of networks) {
    const [address = '', prefix] = network.split('/')
    if (prefix === undefined) list.addAddress(address, familyOf(address))
    else list.addSubnet(address, Number(prefix), familyOf(address))
  }
  return list
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6'
}
