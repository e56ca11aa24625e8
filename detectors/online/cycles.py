class Cycles:
    def __init__(self, p): self.period=0; self.next_review=2**62
    def expect(self,*a): pass
    def resume(self,*a): pass
