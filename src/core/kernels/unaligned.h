// A source file that has code for AVX must include this.
//
// On Windows, GCC keeps the stack aligned to 16 bytes, yet stores wider vectors
// there with instructions that fault unless it is aligned to their width (GCC
// bug 54412). These macros make the assembler use the unaligned forms, which
// are as fast. They need no flag, and work with any version of it.
#ifndef RADISR_CORE_KERNELS_UNALIGNED_H
#define RADISR_CORE_KERNELS_UNALIGNED_H

#if defined(_WIN64) && defined(__x86_64__) && !defined(__clang__)
#define RADISR_UNALIGN(from, to) \
  __asm__(".macro " from " x:vararg\n" to " \\x\n.endm")
RADISR_UNALIGN("vmovapd", "vmovupd");
RADISR_UNALIGN("vmovaps", "vmovups");
RADISR_UNALIGN("vmovdqa", "vmovdqu");
RADISR_UNALIGN("vmovdqa32", "vmovdqu32");
RADISR_UNALIGN("vmovdqa64", "vmovdqu64");
#undef RADISR_UNALIGN
#endif

#endif
