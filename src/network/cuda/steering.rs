//! The steering head on the card. It runs only at renewals, so its buffers last for one call.

use bytemuck::{Pod, Zeroable};

use super::Cuda;
use super::kernels::launch;
use crate::gpu::Buffer;
use crate::network::shape::TOLL_FACTORS;
use crate::network::steering::{SteeringHead, SteeringInput, SteeringOutput, TollFactors};
use crate::{Error, Result};

impl Cuda {
    /// What [`SteeringHead::run`] gives.
    pub(crate) fn steer(&mut self, head: &SteeringHead, input: &SteeringInput) -> Result<SteeringOutput> {
        fn room_for<T: Pod>(cuda: &Cuda, items: &[T]) -> Result<Buffer<T>> {
            Buffer::new(&cuda.device, items.len())
        }
        let SteeringInput { regions, agents, passage_ends, passages } = input;
        let mut output = SteeringOutput {
            factors: vec![TollFactors::zeroed(); regions.len()],
            precedences: vec![0.0; agents.len()],
        };
        self.device.bind()?;
        let (weights, tokens, own) = (room_for(self, &[*head])?, room_for(self, regions)?, room_for(self, agents)?);
        let (ends, ways) = (room_for(self, passage_ends)?, room_for(self, passages)?);
        let (factors, precedences) = (room_for(self, &output.factors)?, room_for(self, &output.precedences)?);
        let engine = &mut self.engine;
        let mut run = || {
            engine.link.upload(&weights, &[*head])?;
            engine.link.upload(&tokens, regions)?;
            engine.link.upload(&own, agents)?;
            engine.link.upload(&ends, passage_ends)?;
            engine.link.upload(&ways, passages)?;
            engine.kernels_follow_copies()?;
            launch!(engine, SteerRegions, regions.len() * TOLL_FACTORS;
                weights.address, regions.len() as u32, tokens.address, factors.address)?;
            launch!(engine, SteerAgents, agents.len();
                weights.address, agents.len() as u32, own.address, ends.address, ways.address, precedences.address)?;
            engine.copies_follow_kernels()?;
            engine.link.download(&factors, &mut output.factors)?;
            engine.link.download(&precedences, &mut output.precedences)
        };
        run().inspect_err(|_| self.drain())?;
        Ok(output)
    }

    /// Holds the kernels of a head to the CPU.
    pub(super) fn check_steering(&mut self, head: &SteeringHead) -> Result<()> {
        let input = SteeringInput::synthetic(3, 8, 1);
        if self.steer(head, &input)? == head.run(&input) {
            return Ok(());
        }
        Err(Error::failure(format!("{} fails the parity check: its steering differs", self.device.describe())))
    }
}
