/** Tells the kernel the loopback port of each person's resolver. */
import type { ResolverPorts } from './enforcer.js';
import { u32 } from './layout.js';
import type { Maps } from './maps.js';
import { native } from './native.js';

export class KernelResolvers implements ResolverPorts {
  constructor(private readonly maps: Maps) {}

  reserve(uid: number, port: number): void {
    native().update(this.maps.descriptors.resolver_people, u32(port), u32(uid));
  }

  open(uid: number, port: number): void {
    this.maps.change(() => native().update(this.maps.descriptors.resolver_ports, u32(uid), u32(port)));
  }

  release(uid: number, port: number): void {
    this.maps.change(() => native().remove(this.maps.descriptors.resolver_ports, u32(uid)));
    native().remove(this.maps.descriptors.resolver_people, u32(port));
  }

  /** A pulsed that has stopped listens nowhere, and anyone could take its ports. */
  releaseAll(): void {
    const { resolver_ports: ports, resolver_people: people } = this.maps.descriptors;
    for (const map of [ports, people]) {
      for (const key of native().keys(map)) this.maps.change(() => native().remove(map, key));
    }
  }
}
