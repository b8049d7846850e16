/* The STM32F4 registers that the port uses, named as in ST's SVD.
 *
 * A name that ends in _AT is a field's lowest bit, and one that ends in _MASK is all its bits.
 */
#ifndef DUIO_REGISTERS_H
#define DUIO_REGISTERS_H

#include "duio_core.h"

#define RCC_CR (*duio_register(0x40023800U))
#define RCC_CR_PLLON_MASK 0x01000000U
#define RCC_CR_PLLRDY_MASK 0x02000000U
#define RCC_PLLCFGR (*duio_register(0x40023804U))
#define RCC_PLLCFGR_PLLM_AT 0U
#define RCC_PLLCFGR_PLLM_MASK 0x0000003FU
#define RCC_PLLCFGR_PLLN_AT 6U
#define RCC_PLLCFGR_PLLN_MASK 0x00007FC0U
#define RCC_PLLCFGR_PLLP_AT 16U
#define RCC_PLLCFGR_PLLP_MASK 0x00030000U
#define RCC_PLLCFGR_PLLSRC_MASK 0x00400000U
#define RCC_PLLCFGR_PLLQ_AT 24U
#define RCC_PLLCFGR_PLLQ_MASK 0x0F000000U
#define RCC_CFGR (*duio_register(0x40023808U))
#define RCC_CFGR_SW_AT 0U
#define RCC_CFGR_SWS_AT 2U
#define RCC_CFGR_SWS_MASK 0x0000000CU
#define RCC_CFGR_PPRE1_AT 10U
#define RCC_AHB1ENR (*duio_register(0x40023830U))
#define RCC_AHB1ENR_GPIOAEN_MASK 0x00000001U
#define RCC_APB1ENR (*duio_register(0x40023840U))
#define RCC_APB1ENR_USART2EN_MASK 0x00020000U

#define FLASH_ACR (*duio_register(0x40023C00U))
#define FLASH_ACR_LATENCY_AT 0U
#define FLASH_ACR_ICEN_MASK 0x00000200U
#define FLASH_ACR_DCEN_MASK 0x00000400U

#define GPIOA_MODER (*duio_register(0x40020000U))
#define GPIOA_PUPDR (*duio_register(0x4002000CU))
#define GPIOA_AFRL (*duio_register(0x40020020U))

#define USART2_IRQ 38U
#define USART2_SR (*duio_register(0x40004400U))
#define USART2_SR_ORE_MASK 0x00000008U
#define USART2_SR_RXNE_MASK 0x00000020U
#define USART2_SR_TXE_MASK 0x00000080U
#define USART2_DR (*duio_register(0x40004404U))
#define USART2_BRR (*duio_register(0x40004408U))
#define USART2_CR1 (*duio_register(0x4000440CU))
#define USART2_CR1_RE_MASK 0x00000004U
#define USART2_CR1_TE_MASK 0x00000008U
#define USART2_CR1_RXNEIE_MASK 0x00000020U
#define USART2_CR1_UE_MASK 0x00002000U

#define IWDG_KR (*duio_register(0x40003000U))
#define IWDG_PR (*duio_register(0x40003004U))
#define IWDG_RLR (*duio_register(0x40003008U))
#define IWDG_SR (*duio_register(0x4000300CU))

#define DBG_DBGMCU_CR (*duio_register(0xE0042004U))
#define DBG_DBGMCU_CR_DBG_SLEEP_MASK 0x00000001U
#define DBG_DBGMCU_APB1_FZ (*duio_register(0xE0042008U))
#define DBG_DBGMCU_APB1_FZ_DBG_IWDEG_STOP_MASK 0x00001000U

#endif
